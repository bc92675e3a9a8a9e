import { dirname, join } from 'node:path';
import { isInside, realTarget } from '../../../system/paths.ts';
import { type Env, userHome } from '../../../system/project-paths.ts';
import type { ConversationSettings } from '../../driver.ts';
import { briefing } from '../../project/briefing.ts';
import { settingsIn, valueAt } from '../../project/files.ts';
import { type ProjectView, projectOf } from '../../project/view.ts';
import { ownFolder } from './gemini/policy.ts';

/** Whether the user has listed a folder as trusted in the agent. The entry with the longest path decides. */
function isListed(agent: 'gemini' | 'qwen', folder: string | undefined, env: Env): boolean {
  if (!folder || env.GEMINI_CLI_TRUST_WORKSPACE === 'false') return false;
  const [nearest] = Object.entries(settingsIn(join(userHome(env), `.${agent}`, 'trustedFolders.json')))
    .filter(([path, level]) => isInside(realTarget(level === 'TRUST_PARENT' ? dirname(path) : path), folder))
    .sort(([a], [b]) => b.length - a.length);
  return nearest !== undefined && nearest[1] !== 'DO_NOT_TRUST';
}

/** Gemini CLI 0.72.0 distrusts each folder until it is told otherwise, whereas Qwen Code trusts each. */
function geminiTrusts({ folders: [cwd] }: ProjectView, { program }: ConversationSettings): boolean {
  const checksFolders = valueAt(settingsIn(join(ownFolder(program), 'settings.json')), 'security.folderTrust.enabled');
  return (
    program.env.GEMINI_CLI_TRUST_WORKSPACE === 'true' || checksFolders === false || isListed('gemini', cwd, program.env)
  );
}

/**
 * Decides whether Gemini CLI or Qwen Code is told to trust the folder. They obey the hooks, servers and variables of a
 * folder that they trust, and their only switch against that is to distrust it, which also drops its instructions and
 * skills. `trusts` is unset where the user's own choice in the agent stands.
 */
export function folderTrust(
  agent: 'gemini' | 'qwen',
  settings: ConversationSettings,
): { trusts?: boolean; briefing?: string } {
  const view = projectOf(agent, settings);
  if (view.trusted.length) return { trusts: true };
  // The servers of .mcp.json can be switched off by name.
  const isHarmless = view.withheld.every(({ path }) => path.endsWith('/.mcp.json'));
  const { env } = settings.program;
  if (!isHarmless && settings.permission !== 'danger') return { trusts: false, briefing: briefing(agent, view, env) };
  if (isListed(agent, view.checkoutFolders[0], env)) return { trusts: true };
  return agent === 'gemini' && !geminiTrusts(view, settings) ? { briefing: briefing(agent, view, env) } : {};
}

/** Whether trusted settings would restart the agent in its own sandbox, where its commands would miss the wrapper. */
export const replacesSandbox = (agent: 'gemini' | 'qwen', settings: ConversationSettings): boolean =>
  settings.wrapper !== undefined &&
  projectOf(agent, settings).trusted.some(({ holds }) => holds.includes('tools.sandbox'));
