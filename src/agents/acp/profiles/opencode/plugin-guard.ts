// OpenCode 1.19.5 has a second loader of plugins, which installs and imports a project's whatever its switches say. That
// loader takes one plugin at a time, and those of the config folder first. So OpenCode is given a config folder whose
// only plugin never finishes. The first loader, which serves the session and obeys the switches, does not wait for it.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Env, userHome } from '../../../../system/project-paths.ts';
import { GUARD_FOLDER } from '../../../environment.ts';
import { UNPARSED } from '../../../project/active-files.ts';
import { filesIn, textOf } from '../../../project/files.ts';
import { projectOf, refuseWithheld } from '../../../project/view.ts';
import type { Launch, LaunchSettings } from '../../profile.ts';
import { emptyFolder } from '../empty-folder.ts';

const GUARD = `export default { id: 'dispatch-guard', server: async () => ({}), setup: () => new Promise(() => {}) };\n`;
/** With this lock file and a node_modules folder, OpenCode installs nothing into a config folder. */
const LOCK = JSON.stringify({ packages: { '': { dependencies: { '@opencode-ai/plugin': '*' } } } });
const PLUGIN_WORDS = ['plugin', 'plugins', UNPARSED, '__proto__'];

export const usersFolder = (env: Env): string =>
  join(env.XDG_CONFIG_HOME || join(userHome(env), '.config'), 'opencode');

/** What keeps OpenCode from running the plugins of a project that is not trusted. */
export function pluginGuard(task: LaunchSettings): Pick<Launch, 'env' | 'prepare'> {
  const { env } = task.program;
  const view = projectOf('opencode', task);
  const plugins = view.withheld.filter(({ holds }) => holds.some((word) => PLUGIN_WORDS.includes(word)));
  if (task.permission === 'danger' || !plugins.length) return {};
  // OpenCode has one such folder, and the user's own must not be displaced.
  if (env.OPENCODE_CONFIG_DIR) refuseWithheld(task, view, plugins);
  const folder = join(task.stateDir, GUARD_FOLDER);
  const files = {
    'plugins/guard.js': GUARD,
    'package-lock.json': LOCK,
    'node_modules/.keep': '',
    // OpenCode looks for the user's instructions in this folder, and for the rest of their settings in both.
    ...Object.fromEntries(filesIn([usersFolder(env)], ['AGENTS.md']).map((path) => ['AGENTS.md', textOf(path)])),
  };
  return {
    env: { OPENCODE_CONFIG_DIR: folder },
    async prepare() {
      emptyFolder(folder);
      for (const [name, text] of Object.entries(files)) {
        mkdirSync(dirname(join(folder, name)), { recursive: true, mode: 0o700 });
        writeFileSync(join(folder, name), text);
      }
    },
  };
}
