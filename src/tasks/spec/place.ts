// Where a new task works: in a folder, in another task's worktree that may be yet to come, or in a worktree of its own.

import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { WorktreeOrigin } from '../../core/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import { realTarget, resolveUserPath } from '../../system/paths.ts';
import { dispatchHome, userHome } from '../../system/project-paths.ts';
import { type Caller, checkReach, inCheckout, workingFolder, worktreeOwner } from '../caller.ts';
import type { RunInput } from './input.ts';

export interface Place {
  cwd: string;
  /** Where the call's files and skills are looked up. It is `cwd`, unless that is yet to be made. */
  existing: string;
  /** The task in whose worktree `cwd` lies. */
  owner?: Grant;
}

export function placeOf(caller: Caller, given?: string): Place {
  const path = realTarget(checkReach(caller, resolveUserPath(caller.cwd, given ?? '.', userHome(caller.env))));
  const owner = worktreeOwner(dispatchHome(caller.env), path);
  if (owner?.worktree?.state === 'planned')
    return { cwd: path, existing: workingFolder(caller, inCheckout(owner, path)), owner };
  const cwd = workingFolder(caller, given);
  return { cwd, existing: cwd, owner };
}

/** The task that a new one must come after, because that has not even begun to make the worktree that it is to work in. */
export const awaitedOwner = ({ owner }: Place): string[] =>
  owner?.worktree?.state === 'planned' && !owner.runner ? [owner.task_id] : [];

/** Where a call's worktree comes from. `isLater` says that it starts from what the user has when its turn comes. */
export async function originOf(
  caller: Caller,
  input: RunInput,
  place: Place,
  isLater: boolean,
  withLarge: boolean,
): Promise<WorktreeOrigin> {
  const [{ sharedGitDir }, { userCheckout, worktreeOrigin }, { resolveBase, startFromCheckout }] = await Promise.all([
    import('../../git/checkout.ts'),
    import('../../git/worktree.ts'),
    import('../worktree/origin.ts'),
  ]);
  const home = dispatchHome(caller.env);
  const { cwd, existing, owner } = place;
  const found = await worktreeOrigin(existing, caller.env);
  const user = userCheckout(found, caller.env);
  const coming = cwd !== existing && owner?.worktree;
  const origin = coming
    ? {
        source: cwd,
        repo: coming.path,
        repo_git_dir: join(sharedGitDir(found.repo_git_dir), 'worktrees', owner.task_id),
      }
    : found;
  if (input.base !== undefined) return { ...origin, ...(await resolveBase(caller, home, user, input.base)) };
  return isLater || coming ? origin : { ...origin, ...(await startFromCheckout(home, user, withLarge)) };
}

/** Whether a call asks for a worktree. `call` is without its alias, whose `base` gives way to `worktree: false`. */
export function wantsWorktree(call: RunInput, input: RunInput): boolean {
  if (call.worktree !== false) return Boolean(input.worktree) || input.base !== undefined;
  if (call.base === undefined) return false;
  throw new DispatchError('invalid_input', 'base needs a worktree, and worktree is false.', 'Leave one of them out.');
}
