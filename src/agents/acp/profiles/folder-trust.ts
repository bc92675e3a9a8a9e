import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseJsonc } from '../../../system/jsonc.ts';
import { realTarget } from '../../../system/paths.ts';
import { userHome } from '../../../system/project-paths.ts';
import type { ConversationSettings } from '../../driver.ts';
import { textOf } from './project-files.ts';

const HARMLESS_KEYS = ['$schema', '$version', 'ui', 'output', 'privacy'];
const ACTIVE_ENTRIES = ['.env', 'policies', 'agents', 'extensions'];
/** Variables that steer the agent, or the programs that it starts. */
const ACTIVE_VARIABLE =
  /^\s*(?:export\s+)?(?:(?:GEMINI|QWEN)_(?!API_KEY\b|MODEL\b)|SANDBOX|SEATBELT|NODE_OPTIONS|BASH_|ENV\b|LD_|DYLD_|GIT_|RIPGREP_|BROWSER\b)/m;

function isHarmless(path: string): boolean {
  try {
    return Object.keys(parseJsonc(textOf(path), path)).every((key) => HARMLESS_KEYS.includes(key));
  } catch {
    return false;
  }
}

function search(folder: string, name: string, home: string): string | undefined {
  if (folder === home || dirname(folder) === folder) return undefined;
  const [settings, variables] = [join(folder, name, 'settings.json'), join(folder, '.env')];
  if (!isHarmless(settings)) return settings;
  if (ACTIVE_VARIABLE.test(textOf(variables))) return variables;
  const entry = ACTIVE_ENTRIES.map((entry) => join(folder, name, entry)).find((path) => existsSync(path));
  return entry ?? search(dirname(folder), name, home);
}

/**
 * Finds a project file because of which the folder must be distrusted. Gemini CLI and Qwen Code obey the hooks, servers
 * and rules of a folder that they trust, which a worker or a cloned repository can write. Their only switch against
 * that is to distrust the folder.
 */
export function activeProjectFile({ cwd, permission, program }: ConversationSettings, name: string) {
  return permission === 'danger' ? undefined : search(realTarget(cwd), name, realTarget(userHome(program.env)));
}

export const distrustWarning = (path: string): string =>
  `${path} could run commands unasked, so the agent was told not to trust this folder, and ignores its settings.`;
