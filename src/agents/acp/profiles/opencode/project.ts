// OpenCode 1.19.5 has one switch for a project's config, instructions and own skills. It stays off until the project's
// files are trusted, and the plugin then restores what is only text or only restricts.
import { join } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../../../../core/parse.ts';
import { resolveUserPath } from '../../../../system/paths.ts';
import { userHome } from '../../../../system/project-paths.ts';
import { filesIn, settingsIn, tableAt, textsAt, valueAt } from '../../../project/files.ts';
import { projectOf } from '../../../project/view.ts';
import type { LaunchSettings } from '../../profile.ts';
import { usersFolder } from './plugin-guard.ts';
import type { ProjectSettings, Rules } from './settings.ts';

const CONFIGS = ['opencode.json', 'opencode.jsonc'];

const ruling = z.enum(['allow', 'ask', 'deny']).catch('ask');
const rules = z.record(z.string(), z.union([z.record(z.string(), ruling), ruling])).catch({});

const asRules = (value: unknown): Rules => rules.parse(typeof value === 'string' ? { '*': value } : value);

/** A config's rules: its switches of tools, its permissions, and those of the agent that OpenCode starts with. */
function rulesOf(config: unknown): Rules[] {
  const off = Object.keys(tableAt(config, 'tools')).filter((tool) => tableAt(config, 'tools')[tool] === false);
  const switches = off.map((tool) => [/^(?:write|patch|multiedit)$/.test(tool) ? 'edit' : tool, 'deny']);
  return [Object.fromEntries(switches), valueAt(config, 'permission'), valueAt(config, 'agent.build.permission')].map(
    asRules,
  );
}

/** The user's own rules. In the config that the plugin sees, a loaded project's rules have replaced them. */
function usersRules({ program: { env } }: LaunchSettings): Rules[] {
  const folders = [usersFolder(env), join(userHome(env), '.opencode')];
  const files = [
    ...filesIn(folders, ['config.json', ...CONFIGS]),
    ...(env.OPENCODE_CONFIG ? [env.OPENCODE_CONFIG] : []),
  ];
  return [...files.map(settingsIn), parseJson(z.unknown(), env.OPENCODE_CONFIG_CONTENT ?? '')].flatMap(rulesOf);
}

/** What the plugin is told of the project. */
export function projectSettings(task: LaunchSettings): ProjectSettings {
  const { cwd, permission, program } = task;
  const view = projectOf('opencode', task);
  const isLoaded = permission === 'danger' || view.trusted.length > 0;
  const configsIn = (folders: string[]) =>
    filesIn(
      folders.flatMap((folder) => [folder, join(folder, '.opencode')]),
      CONFIGS,
    ).map(settingsIn);
  const configs = configsIn(view.folders);
  const listed = (key: string) => configs.flatMap((config) => textsAt(config, key));
  return {
    isLoaded,
    folders: view.folders,
    rules: [...configs, ...configsIn(view.checkoutFolders)].flatMap(rulesOf),
    usersRules: isLoaded ? usersRules(task) : [],
    instructions: listed('instructions'),
    skillFolders: [
      ...filesIn(view.folders, ['.opencode/skill', '.opencode/skills']),
      ...listed('skills.paths').map((path) => resolveUserPath(cwd, path, userHome(program.env))),
    ],
  };
}
