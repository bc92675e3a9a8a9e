// Brings a task's change into the user's working tree.

import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { Delivery, Worktree } from '../../core/worktree.ts';
import { headOf, ignoredAmong } from '../../git/checkout.ts';
import { forEachFile } from '../../git/disk.ts';
import { withStage } from '../../git/journal.ts';
import { type FileConflict, type MergePlan, planMerge } from '../../git/merge.ts';
import { listNames } from '../../git/names.ts';
import { commitTree } from '../../git/snapshot.ts';
import { type Grant, openGrant, taskDelivery } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { randomHex } from '../../system/hash.ts';
import { backendOf } from '../backends/backends.ts';
import { keepCopy, readRounds, type WorktreePatch } from '../undo/rounds.ts';
import type { TaskChange } from './change.ts';
import { reportConflicts, reportedConflicts } from './notes.ts';
import { type HeadMove, worktreeOf, writeAndRecord } from './record.ts';

/**
 * The error for files that conflict with what the user has. `what` is what did not happen. `ignored` are those
 * of the files that git ignores and that only stand in the way.
 */
export function conflictError(
  grant: Grant,
  what: string,
  conflicts: readonly FileConflict[],
  ignored: readonly string[] = [],
): DispatchError {
  const byHand = `merge them by hand from ${grant.worktree?.path}`;
  const filtered = conflicts.filter(({ isFiltered }) => isFiltered).map(({ path }) => path);
  const hints = [
    filtered.length + ignored.length < conflicts.length &&
      (backendOf(grant).runsHere
        ? `To have the worker merge your files into its work, run update (dispatch apply ${grant.task_id} update), and try again when it has finished. Or ${byHand}.`
        : `A task of a pool has no update, so ${byHand} and try again.`),
    filtered.length &&
      `A git filter rewrites the changed lines of ${listNames(filtered)}, so update cannot help there: ${byHand}.`,
    ignored.length &&
      `The change needs the place of the ignored ${listNames(ignored)}, so update cannot help there: move them elsewhere, and try again.`,
  ];
  const message = `${what}. These files conflict with yours: ${listNames(conflicts.map(({ path }) => path))}`;
  return new DispatchError('conflict', message, hints.filter(Boolean).join(' '), { retryable: false });
}

/** Plans the files of an apply up to the tree `to`, and refuses a conflict. */
export async function planApply(
  ref: TaskRef,
  grant: Grant,
  change: TaskChange,
  stage: string,
  to = change.now,
): Promise<MergePlan> {
  const plan = await planMerge(change.user, change.received, to, stage, { reported: reportedConflicts(ref, 'apply') });
  if (!plan.conflicts.length) return plan;
  reportConflicts(ref, 'apply', plan.conflicts);
  const inTheWay = plan.conflicts.flatMap(({ path, isInTheWay }) => (isInTheWay ? path : []));
  // git refuses to say whether it ignores a file in a submodule.
  const ignored = await ignoredAmong(change.user, inTheWay).catch(() => []);
  throw conflictError(grant, 'Nothing was applied', plan.conflicts, ignored);
}

/** A commit of the worktree's files as they are now. The ones before it stay reachable through it. */
export const commitNow = ({ own, now, head, worktree }: TaskChange): Promise<string> =>
  commitTree(own, now, 'Work that the user has received', [head, worktree.received, worktree.in_branch?.source]);

/**
 * Patches for a task and for the earlier tasks of its chain, whose work it carries. `patchOf` gets the commit and the
 * time of each one's files. An earlier task that has had a turn since keeps its `delivery`. One that has had an update
 * since gets no patch: measured against its older files, the user's own would count as its work.
 */
export function chainPatches(
  ref: TaskRef,
  { worktree, at }: TaskChange,
  source: string,
  delivery: Delivery,
  patchOf: (files: { commit: string; at: number }, record: Worktree) => Partial<Worktree> | undefined,
): WorktreePatch[] {
  return [...(worktree.earlier ?? []), { id: ref.id, commit: source, at }].flatMap(({ id, ...files }) => {
    const record = worktreeOf(ref.home, id);
    const patch = record && patchOf(files, record);
    if (!record || !patch || (record.updated_at ?? 0) > files.at) return [];
    return { id, patch: (record.changed_at ?? 0) > files.at ? patch : { ...patch, delivery } };
  });
}

/** Writes a plan's files, keeps what `revert` needs, and records that the user has the task's files as of `source`. */
export async function writeApply(
  ref: TaskRef,
  change: TaskChange,
  { writes }: MergePlan,
  stage: string,
  source: string,
  head?: HeadMove,
) {
  const { user } = change;
  await forEachFile(writes, async ({ path, before, after, staged = '' }) => {
    if (before) await keepCopy(ref, before, join(user.top, path));
    if (before && after) await keepCopy(ref, after, join(stage, staged));
  });
  const patches = chainPatches(ref, change, source, 'applied', ({ commit, at }, { received_at = 0 }) =>
    received_at < at ? { received: commit, received_at: at } : undefined,
  );
  const records = patches.flatMap(({ id }) => {
    const grant = openGrant(ref.home, id).data;
    const { received, received_at = 0 } = grant?.worktree ?? {};
    return grant ? { id, patch: { received, received_at, delivery: taskDelivery(grant) } } : [];
  });
  const round = { key: randomHex(8), writes, head: await headOf(user), root: change.root, records };
  // A task that came with a later one of its chain is reverted through git, which an empty round would prevent.
  const cameWithChain = !writes.length && change.worktree.received_at && !readRounds(ref).length;
  await writeAndRecord(ref, user, writes, { patches, round: cameWithChain ? undefined : round, head });
  reportConflicts(ref, 'apply', []);
}

/** The caller holds the repository's lock. */
export function apply(ref: TaskRef, grant: Grant, change: TaskChange): Promise<void> {
  return withStage(change.user, async (stage) => {
    const plan = await planApply(ref, grant, change, stage);
    await writeApply(ref, change, plan, stage, await commitNow(change));
  });
}
