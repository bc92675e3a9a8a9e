import { dirname, join } from 'node:path';
import { isInside, realTarget } from '../../../system/paths.ts';
import { type Env, userHome } from '../../../system/project-paths.ts';
import type { ConversationSettings } from '../../driver.ts';
import { briefing } from '../../project/briefing.ts';
import { settingsIn } from '../../project/files.ts';
import { type ProjectView, projectOf } from '../../project/view.ts';

/** Whether the user trusts, in the agent, the checkout of a task's worktree. The entry with the longest path decides. */
function trustsCheckout(agent: 'gemini' | 'qwen', { checkoutFolders: [checkout] }: ProjectView, env: Env): boolean {
  if (!checkout || env.GEMINI_CLI_TRUST_WORKSPACE === 'false') return false;
  const [nearest] = Object.entries(settingsIn(join(userHome(env), `.${agent}`, 'trustedFolders.json')))
    .filter(([path, level]) => isInside(realTarget(level === 'TRUST_PARENT' ? dirname(path) : path), checkout))
    .sort(([a], [b]) => b.length - a.length);
  return nearest !== undefined && nearest[1] !== 'DO_NOT_TRUST';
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
  if (settings.permission === 'danger') return {};
  if (isHarmless) return trustsCheckout(agent, view, settings.program.env) ? { trusts: true } : {};
  return { trusts: false, briefing: briefing(agent, view, settings.program.env) };
}

/** Whether trusted settings would restart the agent in its own sandbox, where its commands would miss the wrapper. */
export const replacesSandbox = (agent: 'gemini' | 'qwen', settings: ConversationSettings): boolean =>
  settings.wrapper !== undefined &&
  projectOf(agent, settings).trusted.some(({ holds }) => holds.includes('tools.sandbox'));
