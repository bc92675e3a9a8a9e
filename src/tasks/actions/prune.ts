import * as z from 'zod';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { isFinished } from '../../core/status.ts';
import { parseDuration } from '../../core/time.ts';
import { changedPaths, gitIn, innerRepositories, nulList, snapshot } from '../../git/snapshot.ts';
import { openGrant, type Worktree } from '../../store/grant.ts';
import { dropDanglingKeys } from '../../store/idempotency-keys.ts';
import { worktreeFolder } from '../../store/layout.ts';
import { readTickets } from '../../store/queue-index.ts';
import { removeTask, removeTaskFolder, withTaskLock } from '../../store/transaction.ts';
import { isFolder } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import { type Caller, callerPaths } from '../caller.ts';
import { changeTask, type TaskState } from '../lifecycle/state.ts';
import { parentOf } from '../lineage.ts';
import { projectTasks } from '../views/list.ts';
import { allIds } from '../views/project-ids.ts';
import { branchTip, markDiscarded, removeWorktree, taskCheckout, userCheckout, withRepository } from '../worktree.ts';
import { releaseRunner } from './cancel.ts';

export const pruneInput = z.strictObject({
  older_than: z.string().describe('An age such as 30d, 12h or 2w'),
  dry_run: z.boolean().optional().describe('Show what would go, and remove nothing'),
});

interface Pruned {
  dry_run: boolean;
  removed: { task_id: string; title: string }[];
  /** Old enough, but something in them is still wanted. */
  kept: { task_id: string; title: string; reason: string }[];
}

/** Ignored, and made again by a build or an install. Any other ignored file may be the worker's only copy of something. */
const REMADE =
  /(?:^|\/)(?:(?:node_modules|__pycache__|\.venv|\.cache|\.(?:pytest|mypy|ruff)_cache|\.gradle|\.next|\.turbo|dist|build|target|coverage)\/|\.DS_Store$|[^/]+\.(?:pyc|tsbuildinfo)$)/;

/** What of a worktree the user has not received. */
async function unreceived(worktree: Worktree, env: Env): Promise<string | undefined> {
  if (worktree.state !== 'ready') return undefined;
  const own = taskCheckout(worktree, env);
  const checkout = own ?? userCheckout(worktree, env);
  const run = gitIn(checkout);
  const branch = await branchTip(checkout, worktree);
  const received = worktree.received ?? 'HEAD';
  const isAhead = async (...others: string[]) =>
    branch && (await run(['rev-list', '-1', branch, '--not', ...others, '--']));
  const now = own ? await snapshot(own, received) : (await isAhead(received)) && branch;
  if (now && (await changedPaths(checkout, received, now)).length) {
    return 'it has changes that were not applied';
  }
  if (!own) return undefined;
  if (await isAhead('HEAD', received)) {
    return `the branch ${worktree.branch} has commits that the worktree does not`;
  }
  const ignored = nulList(await run(['ls-files', '--others', '--exclude-standard', '--ignored', '--directory', '-z']))
    // A folder that holds only ignored files is listed as well as they are.
    .filter((path, at, all) => !(path.endsWith('/') && all[at + 1]?.startsWith(path)));
  const left = (await innerRepositories(own))[0] ?? ignored.find((path) => !REMADE.test(path));
  return left && `its worktree holds ${left}, which apply does not bring`;
}

async function reasonToKeep({ ref, grant }: TaskState, awaited: ReadonlySet<string>, env: Env) {
  if (awaited.has(ref.id)) return 'a queued task needs it';
  if (grant?.worktree) return unreceived(grant.worktree, env);
  const isOrphan = !openGrant(ref.home, ref.id).data && isFolder(worktreeFolder(ref.home, ref.id));
  return isOrphan ? 'it has a worktree, and its grant cannot be read' : undefined;
}

async function remove({ ref, grant, record }: TaskState, env: Env): Promise<void> {
  // A copy of another project's task shares its id, but not its grant.
  if (!grant) return removeTaskFolder(ref);
  await releaseRunner(ref);
  const checkIdle = (stored = openGrant(ref.home, ref.id).data) => {
    if (stored && (stored.status !== record.status || stored.attempts !== grant.attempts))
      throw new Error('it was resumed');
  };
  const { worktree } = grant;
  if (worktree) {
    await withRepository(ref.home, worktree, () => {
      changeTask(ref, (tx) => {
        checkIdle(tx.grant);
        markDiscarded(tx.grant);
      });
      return removeWorktree(ref.id, worktree, env);
    });
  }
  withTaskLock(ref, () => {
    checkIdle();
    removeTask(ref);
  });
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
      const reason = await reasonToKeep(state, awaited, caller.env);
      if (!reason && !dry_run) await remove(state, caller.env);
      if (reason) outcome.kept.push({ task_id, title, reason });
      else outcome.removed.push({ task_id, title });
    } catch (error) {
      outcome.kept.push({ task_id, title, reason: messageOf(error) });
    }
  }
  if (!dry_run) dropDanglingKeys(home);
  return outcome;
}
