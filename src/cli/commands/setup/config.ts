import * as z from 'zod';
import { configFile } from '../../../config/schema.ts';
import {
  configScope,
  getSetting,
  setSetting,
  showSettings,
  unsetSetting,
  validateSettings,
} from '../../../setup/settings.ts';
import { defineCommand, tableOf } from '../../command.ts';
import { warningLines } from '../../format/columns.ts';
import { settingOutcome } from '../../format/setting.ts';
import { spellControls } from '../../terminal.ts';

const key = z.string().describe('A setting, with dots between its parts, such as agents.claude.args');
const readScope = configScope.optional().describe('Read only this file. Default: the settings in force');
const writeScope = configScope.optional().describe('Whose config to change. Default: user');
const pretty = (value: unknown) => spellControls(typeof value === 'string' ? value : JSON.stringify(value, null, 2));

const show = defineCommand({
  description: 'Print the settings, with secrets masked',
  input: z.strictObject({ scope: readScope }),
  async run({ scope }, { caller }) {
    const data = showSettings(caller, scope);
    return { data, text: pretty(data.settings), notes: warningLines(data.warnings) };
  },
});

const get = defineCommand({
  description: 'Print one setting. Exits with 1 where it is not set',
  input: z.strictObject({ key, scope: readScope }),
  positional: ['key'],
  async run({ key, scope }, { caller }) {
    const found = getSetting(caller, key, scope);
    const [data, notes] = [{ key, ...found }, warningLines(found.warnings)];
    if (found.value === undefined) return { data, notes: [...notes, `${key} is not set.`], exitCode: 1 };
    return { data, text: pretty(found.value), notes };
  },
});

const set = defineCommand({
  description: "Check a value and write it, keeping the file's comments",
  input: z.strictObject({ key, value: z.string().describe('JSON, or plain text'), scope: writeScope }),
  positional: ['key', 'value'],
  run: async ({ key, value, scope }, { caller }) => settingOutcome(setSetting(caller, key, value, scope), `Set ${key}`),
});

const unset = defineCommand({
  description: "Remove a setting, keeping the file's comments",
  input: z.strictObject({ key, scope: writeScope }),
  positional: ['key'],
  run: async ({ key, scope }, { caller }) => settingOutcome(unsetSetting(caller, key, scope), `Unset ${key}`),
});

const validate = defineCommand({
  description: 'Check the config files, the DISPATCH_ variables and the names that they use',
  input: z.strictObject({}),
  async run(_input, { caller }) {
    const data = validateSettings(caller);
    return { data, text: 'The config is valid.', notes: warningLines(data.warnings) };
  },
});

const schema = defineCommand({
  description: 'Print the JSON Schema of a config file',
  input: z.strictObject({}),
  async run() {
    const data = z.toJSONSchema(configFile, { io: 'input' });
    return { data, text: pretty(data) };
  },
});

export const command = defineCommand({
  description: 'Show, change and check the settings',
  input: z.strictObject({}),
  run: show.run,
  subcommands: tableOf({ show, get, set, unset, validate, schema }),
});
