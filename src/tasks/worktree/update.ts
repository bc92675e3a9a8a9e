// Merges what the user has now into a task's worktree, so that a conflict is resolved there and not in their files.

import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { Worktree } from '../../core/worktree.ts';
import { type Checkout, commitAt, gitIn, isAncestor, nulList } from '../../git/checkout.ts';
import { Disk } from '../../git/disk.ts';
import { withStage } from '../../git/journal.ts';
import { planMerge } from '../../git/merge.ts';
import { listNames } from '../../git/names.ts';
import { commitTree, UNCOMMITTED, withDiskVersions, withoutUncommitted } from '../../git/snapshot.ts';
import { followSubmodules } from '../../git/submodules.ts';
import { readText } from '../../git/text-merge.ts';
import {
  changedPaths,
  diffTrees,
  isSubmodule,
  mergeTrees,
  mergeWithRenames,
  treeOf,
  treeWith,
} from '../../git/trees.ts';
import { startFromUser } from '../../git/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { renderPrompt } from '../../system/prompts.ts';
import type { TaskChange } from './change.ts';
import { reportConflicts } from './notes.ts';
import { writeAndRecord } from './record.ts';
import type { Outcome } from './result.ts';

const LABELS = { ours: 'this task', base: 'before both', theirs: 'the user' };

type Conflicts = NonNullable<Worktree['conflicts']>;

/** The files among these that still have conflict markers. */
export async function stillMarked({ top }: Checkout, paths: readonly string[]): Promise<string[]> {
  const disk = new Disk(top);
  const marked: string[] = [];
  for (const path of paths) {
    if ((await disk.statusAt(path))?.isFile() && /^(?:<{7}|>{7}) /m.test(await readText(join(top, path))))
      marked.push(path);
  }
  return marked;
}

/** The conflicts of `update`, or of a merge by hand in the worktree, that nobody has resolved. */
export async function unresolved({ own, worktree: { conflicts = [] } }: TaskChange): Promise<Conflicts> {
  const unmerged = nulList(await gitIn(own)(['ls-files', '--unmerged', '-z'])).map((line) =>
    line.slice(line.indexOf('\t') + 1),
  );
  const texts = new Set([...conflicts.flatMap(({ path, marked }) => (marked ? path : [])), ...unmerged]);
  const marked = (await stillMarked(own, [...texts])).map((path) => ({ path, marked: true }));
  return [...marked, ...conflicts.filter((conflict) => !conflict.marked)];
}

/** What the worker is told to do about conflicts. */
export function resolveMessage(conflicts: Conflicts): string {
  const list = (marked: boolean) =>
    conflicts.flatMap((each) => (each.marked === marked ? `- ${each.path}` : [])).join('\n');
  const [marked, whole] = [list(true), list(false)];
  const parts = [
    marked && renderPrompt('worker/conflict-markers', { files: marked }),
    whole && renderPrompt('worker/conflict-files', { files: whole }),
  ];
  return renderPrompt('worker/resolve', { conflicts: parts.filter(Boolean).join('\n\n') });
}

/** A commit of what the user has. A file of theirs that git ignores counts if the task has one of that name. */
async function usersFiles({ user, own, received, now }: TaskChange) {
  const { start, base_branch } = await startFromUser(user);
  const added = (await diffTrees(own, received, now)).flatMap((change) =>
    change.before || isSubmodule(change) ? [] : change.path,
  );
  const [tree, onto] = [await withDiskVersions(user, start, added), await withoutUncommitted(user, start)];
  return {
    commit: tree === (await treeOf(user, start)) ? start : await commitTree(user, tree, UNCOMMITTED, [onto]),
    onto,
    base_branch,
  };
}

/** The user's files without what they were given and have not committed, which is still the task's to commit. */
async function withoutApplied({ user, received, committed }: TaskChange, theirs: { commit: string; onto?: string }) {
  const head = await treeOf(user, theirs.onto);
  const dirty = new Set(await changedPaths(user, head, theirs.commit));
  const onHead = await mergeTrees(user, { from: committed, to: received, onto: head, only: (path) => dirty.has(path) });
  const owed = new Set([...(await changedPaths(user, head, onHead.tree)), ...onHead.conflicts.map(({ path }) => path)]);
  const back = await mergeTrees(user, {
    from: received,
    to: committed,
    onto: theirs.commit,
    only: (path) => owed.has(path),
  });
  return { without: back.tree, entangled: back.conflicts.map(({ path }) => path) };
}

/**
 * Commits the worker's files and the merge on the task's branch, markers included, so that no `git merge --abort` can
 * leave a worktree that seems to undo the user's work. The caller holds the repository's
 * lock, and `checkStopped` throws if the task has been resumed.
 */
export function update(ref: TaskRef, grant: Grant, change: TaskChange, checkStopped: () => void): Promise<Outcome> {
  const { own, user, worktree, head, now, received } = change;
  return withStage(own, async (stage) => {
    // A runner that starts from now on finds the stage, and waits for the lock.
    checkStopped();
    const theirs = await usersFiles(change);
    const merge = await mergeWithRenames(own, { from: received, to: theirs.commit, onto: now, labels: LABELS });
    // Where there can be no markers the user's version stands, unless they have none.
    const settled = merge.conflicts.flatMap(({ path, theirs: entry, marked = entry }) =>
      marked ? [[path, marked] as const] : [],
    );
    const tree = await treeWith(own, merge.tree, new Map(settled));
    const plan = await planMerge(own, now, tree, stage, { overrideFilters: true });
    if (plan.conflicts.length) {
      const message = `Nothing was merged. Ignored files in the worktree are in the way: ${listNames(plan.conflicts.map(({ path }) => path))}`;
      throw new DispatchError('conflict', message, `Move them out of ${own.top}, and try again.`, { retryable: false });
    }
    const merging = await commitAt(own, 'MERGE_HEAD');
    const isCommitted = head && !merging && (await treeOf(own, head)) === now;
    const work = isCommitted ? head : await commitTree(own, now, grant.title, [head, merging]);
    const to = await commitTree(own, tree, "Merge the user's files", [work, theirs.commit]);
    const { without, entangled } = await withoutApplied(change, theirs);
    const isApplied = (await changedPaths(user, without, theirs.commit)).length > 0;
    const root = isApplied ? await commitTree(user, without, UNCOMMITTED, [theirs.onto]) : theirs.commit;
    const conflicts = merge.conflicts.map(({ path, marked }) => ({ path, marked: marked !== undefined }));
    const { branched, anchors = [] } = worktree;
    const patch = {
      ...{ root, received: theirs.commit, committed: root, conflicts, anchors: [...anchors, to] },
      entangled: [...new Set([...(worktree.entangled ?? []), ...entangled])],
      updated_at: Date.now(),
      floor: change.floor ?? worktree.floor ?? change.root,
      base_branch: theirs.base_branch ?? worktree.base_branch,
      earlier: worktree.earlier?.map((task) => ({ ...task, merged: true })),
      // What the user has merged of the named branch is now part of `root`.
      branched: branched?.map((sent) => ({ ...sent, at: 0 })),
    };
    await writeAndRecord(ref, own, plan.writes, { patches: [{ id: ref.id, patch }], head: { from: head, to } });
    reportConflicts(ref, 'apply', []);
    const submodules = (await diffTrees(own, now, tree)).filter(isSubmodule).map(({ path }) => path);
    const warnings = await followSubmodules(own, user.top, submodules);
    const hasLeft = change.onto && theirs.onto && !(await isAncestor(own, change.onto, theirs.onto));
    const warning = `The worktree now stands on your ${theirs.base_branch ?? 'HEAD'}, and no longer has what only ${worktree.base_branch ?? 'its base'} had.`;
    if (hasLeft) warnings.push(warning);
    return { files_changed: [...plan.writes.map(({ path }) => path), ...submodules].sort(), warnings };
  });
}
