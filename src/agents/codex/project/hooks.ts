// The hooks that a project adds to a Codex thread: its own once they are trusted, and the one that enforces its rules.
import { basename } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../../../core/errors.ts';
import { isObject } from '../../../system/jsonc.ts';
import type { ConversationSettings } from '../../driver.ts';
import { settingsIn, tableAt, textOf } from '../../project/files.ts';
import { projectOf } from '../../project/view.ts';
import type { AppServer } from '../app-server.ts';
import { ruleFiles, rulesHookCommand } from './rules.ts';

/** For each event, its groups of hooks. */
export type Hooks = Record<string, unknown[]>;

/** The rules' hook may wait for an approval, and Codex has no value for "no limit". */
const A_MONTH_IN_SECONDS = 30 * 24 * 3600;

const hooksReply = z.object({
  data: z.array(
    z.object({
      hooks: z.array(
        z.object({ key: z.string(), source: z.string(), command: z.string().nullish(), currentHash: z.string() }),
      ),
    }),
  ),
});

export async function projectHooks(settings: ConversationSettings): Promise<Hooks> {
  const view = projectOf('codex', settings);
  const hooks: Hooks = {};
  if (ruleFiles(view).length) {
    const hook = { type: 'command', command: rulesHookCommand(settings.stateDir), timeout: A_MONTH_IN_SECONDS };
    hooks.PreToolUse = [{ matcher: '^Bash$', hooks: [hook] }];
  }
  for (const { path } of view.trusted.filter(({ holds }) => holds.includes('hooks'))) {
    const file =
      basename(path) === 'hooks.json'
        ? settingsIn(path)
        : (await import('../../project/toml.ts')).readToml(textOf(path));
    for (const [event, groups] of Object.entries(tableAt(file, 'hooks'))) {
      // A hook for PermissionRequest would answer an approval in the user's place.
      if (event === 'PermissionRequest' || !/^\w+$/.test(event) || !Array.isArray(groups)) continue;
      hooks[event] = [...(hooks[event] ?? []), ...groups.filter(isObject)];
    }
  }
  return hooks;
}

/** The entries of `hooks.state` that let the hooks from the command line run. Codex skips one whose hash it lacks. */
export async function trustHooks(server: AppServer, settings: ConversationSettings, hooks: Hooks) {
  if (!Object.keys(hooks).length) return {};
  const listed = await server.request('hooks/list', { cwds: [settings.cwd] }, hooksReply).catch(() => undefined);
  const from = (wanted: string) =>
    listed?.data.flatMap((found) => found.hooks).filter(({ source }) => source === wanted) ?? [];
  const given = from('sessionFlags');
  const view = projectOf('codex', settings);
  const [rules] = ruleFiles(view);
  if (rules && !given.some(({ command }) => command === rulesHookCommand(settings.stateDir))) {
    const message = `Codex loads no hooks here, so it cannot be held to the rules in ${rules}.`;
    throw new DispatchError('unsupported', message, "Turn features.hooks on in Codex's config, or use another agent.");
  }
  // Under `danger` Codex may load the trusted hooks by itself too, and each would then run twice.
  const repeated = view.trusted.length ? from('project') : [];
  return Object.fromEntries([
    ...given.map(({ key, currentHash }) => [key, { trusted_hash: currentHash }]),
    ...repeated.map(({ key }) => [key, { enabled: false }]),
  ]);
}
