import * as z from 'zod';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { isFinished } from '../../core/status.ts';
import { parseDuration } from '../../core/time.ts';
import { listNames } from '../../git/names.ts';
import { withRepository } from '../../git/worktree.ts';
import { removeTemporaryFolder } from '../../sandbox/temporary-folder.ts';
import { openGrant, taskDelivery } from '../../store/grant.ts';
import { dropDanglingKeys } from '../../store/idempotency-keys.ts';
import { worktreeFolder } from '../../store/layout.ts';
import { readTickets } from '../../store/queue-index.ts';
import type { TaskState } from '../../store/record.ts';
import { removeTask, removeTaskFolder, withTaskLock } from '../../store/transaction.ts';
import { isFolder } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import { releaseRunner } from '../backends/local.ts';
import { type Caller, callerPaths } from '../caller.ts';
import { parentOf } from '../lineage.ts';
import { filesFromTop } from '../undo/turns.ts';
import { projectTasks } from '../views/list.ts';
import { allIds } from '../views/project-ids.ts';
import { remove, taskThatNeeds, unreceived } from '../worktree/discard.ts';
import { mendedWorktree } from '../worktree/origin.ts';
import { worktreeOf } from '../worktree/record.ts';
import { tearDown } from '../worktree/teardown.ts';

export const pruneInput = z.strictObject({
  older_than: z.string().describe('An age such as 30d, 12h or 2w'),
  dry_run: z.boolean().optional().describe('Show what would go, and remove nothing'),
});

interface Pruned {
  dry_run: boolean;
  removed: { task_id: string; title: string; notes?: string[] }[];
  /** Tasks that are old enough, but hold something that is still wanted. */
  kept: { task_id: string; title: string; reason: string }[];
}

/** Why a task is to be kept, if it is, or else what goes with its worktree that only a build made. */
async function examine({ ref, grant, record }: TaskState, awaited: ReadonlySet<string>, env: Env) {
  if (awaited.has(ref.id)) return { reason: 'a queued task needs it' };
  if (!grant?.worktree) {
    const isOrphan = !openGrant(ref.home, ref.id).data && isFolder(worktreeFolder(ref.home, ref.id));
    return isOrphan ? { reason: 'it has a worktree, and its grant cannot be read' } : {};
  }
  const other = taskThatNeeds(ref, grant);
  if (other) return { reason: `task ${other} needs its worktree` };
  const worktree = await mendedWorktree(ref, grant.worktree, env);
  return unreceived(ref, worktree, env, filesFromTop({ top: worktree.path }, record));
}

/** Removes a task, and gives what its worktree's teardown had to say. */
async function removeWhole({ ref, grant, record }: TaskState, env: Env): Promise<string[]> {
  // A copy of another project's task shares its id, but not its grant.
  if (!grant) return removeTaskFolder(ref).then(() => []);
  await releaseRunner(ref);
  const checkIdle = (stored = openGrant(ref.home, ref.id).data) => {
    if (stored && (stored.status !== record.status || stored.attempts !== grant.attempts))
      throw new Error('it was resumed');
  };
  const { worktree } = grant;
  const notes = worktree
    ? await withRepository(ref.home, worktree.repo_git_dir, async () => {
        checkIdle();
        const said = await tearDown(ref, grant, env);
        await remove(ref, worktreeOf(ref.home, ref.id) ?? worktree, env, taskDelivery(grant) ?? 'discarded', (tx) =>
          checkIdle(tx.grant),
        );
        return said;
      })
    : [];
  await withTaskLock(ref, () => {
    checkIdle();
    return removeTask(ref);
  });
  await removeTemporaryFolder(ref.id);
  return notes;
}

/** Removes the project's finished tasks that last changed longer ago than an age. */
export async function pruneTasks(caller: Caller, given: z.input<typeof pruneInput>): Promise<Pruned> {
  const { older_than, dry_run = false } = parseInput(pruneInput, given);
  const before = Date.now() - parseDuration(older_than);
  if (parentOf(caller)) throw new DispatchError('permission_denied', 'A worker cannot prune.', 'Leave it to the user.');
  const { home } = callerPaths(caller);
  const queued = readTickets(home).map(({ id }) => openGrant(home, id).data);
  const awaited = new Set(queued.flatMap((grant) => [...(grant?.after ?? []), grant?.forked_from ?? '']));
  const outcome: Pruned = { dry_run, removed: [], kept: [] };
  for (const state of projectTasks(caller, {}, undefined, allIds)) {
    const { task_id, title, status, updated_at } = state.record;
    if (!isFinished(status) || !(Date.parse(updated_at) <= before)) continue;
    try {
      const { reason, dropped = [] } = await examine(state, awaited, caller.env);
      const notes = reason || dry_run ? [] : await removeWhole(state, caller.env);
      if (dropped.length) notes.unshift(`What an install or a build made goes with it: ${listNames(dropped)}`);
      if (reason) outcome.kept.push({ task_id, title, reason });
      else outcome.removed.push({ task_id, title, ...(notes.length ? { notes } : {}) });
    } catch (error) {
      outcome.kept.push({ task_id, title, reason: messageOf(error) });
    }
  }
  if (!dry_run) await dropDanglingKeys(home);
  return outcome;
}
