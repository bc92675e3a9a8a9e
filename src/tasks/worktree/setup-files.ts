// Reads other tools' set-up files.
import { existsSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import * as z from 'zod';
import { readToml } from '../../agents/project/toml.ts';
import { readConfigText } from '../../config/file.ts';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { shellWord } from '../../core/shell-word.ts';
import { isObject, parseJsonc } from '../../system/jsonc.ts';
import { isFolder } from '../../system/paths.ts';
import { SETUP_FILES, type SetupFormat } from './other-tools.ts';

export interface SetupFile {
  path: string;
  /** What trust covers: the file's content, with that of the script that it names. */
  text: string;
  setup: string[];
  teardown: string[];
  variable: string;
}

const command = z.string().regex(/^[^\0]*$/);
const commands = z.union([command, z.array(command)]).optional();

const malformed = (message: string) => new DispatchError('config_error', message, 'Correct the file.');

function commandsAt(settings: unknown, keys: readonly string[], path: string): string | string[] {
  for (const key of keys) {
    const value = key.split('.').reduce((at, name) => (isObject(at) ? at[name] : undefined), settings);
    const parsed = commands.safeParse(value ?? undefined);
    if (!parsed.success) throw malformed(`${path}: ${key} must be a command or a list of commands.`);
    if (parsed.data !== undefined) return parsed.data;
  }
  return [];
}

/** The script at `path`, if there is one. One that is not executable goes to the interpreter that it names. */
function scriptAt(path: string): { command: string; text: string } | undefined {
  const text = existsSync(path) && !isFolder(path) ? readConfigText(path) : undefined;
  if (text === undefined) return undefined;
  const interpreter = statSync(path).mode & 0o100 ? '' : `${/^#!(.+)/.exec(text)?.[1]?.trim() ?? 'sh'} `;
  return { command: `${interpreter}${shellWord(path)}`, text };
}

function readSetupFile(top: string, format: SetupFormat): SetupFile | undefined {
  const path = join(top, format.name);
  const text = readConfigText(path);
  if (text === undefined) return undefined;
  const settings = path.endsWith('.toml') ? readToml(text) : parseJsonc(text, path);
  if (settings === undefined) throw malformed(`${path} is not valid TOML.`);
  const given = commandsAt(settings, format.setup, path);
  const script = format.namesScript && typeof given === 'string' ? scriptAt(resolve(dirname(path), given)) : undefined;
  const list = (value: string | string[]) => [value].flat().filter((each) => each.trim());
  const [setup, teardown] = [list(script?.command ?? given), list(commandsAt(settings, format.teardown, path))];
  if (!setup.length && !teardown.length) return undefined;
  return { path, text: script ? `${text}\0${script.text}` : text, setup, teardown, variable: format.variable };
}

/** The files in a checkout that have commands for a worktree, and what is wrong with those that cannot be read. */
export function readSetupFiles(top: string): { files: SetupFile[]; faults: string[] } {
  const faults: string[] = [];
  const files = SETUP_FILES.flatMap((format) => {
    try {
      return readSetupFile(top, format) ?? [];
    } catch (error) {
      faults.push(messageOf(error));
      return [];
    }
  });
  return { files, faults };
}
