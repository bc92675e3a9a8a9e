// Works out what a worktree task has changed, and how much of that the user has.
//
// The record says what dispatch has delivered. The user may have done more or less: applied or reverted an earlier task
// of the chain, merged between the branches by hand, or reset a commit away.

import { DispatchError } from '../../core/errors.ts';
import type { Branched, Worktree } from '../../core/worktree.ts';
import { ask, type Checkout, commitAt, headOf, isAncestor } from '../../git/checkout.ts';
import { snapshot, withoutUncommitted } from '../../git/snapshot.ts';
import { changedPaths, diffTrees, type Entries, entriesAfter, mergeTrees, treeOf, treeWith } from '../../git/trees.ts';
import { taskCheckout, userCheckout } from '../../git/worktree.ts';
import type { TaskRef } from '../../store/layout.ts';
import { sha256 } from '../../system/hash.ts';
import { isFolder } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import { worktreeOf } from './record.ts';

export interface TaskChange {
  worktree: Worktree;
  own: Checkout;
  user: Checkout;
  /** The worktree's HEAD, and the tree of its files with the time at which that was taken. */
  head?: string;
  now: string;
  at: number;
  start: string;
  /** The trees or commits against which the whole change, the part to apply and the part to commit are measured. */
  root: string;
  received: string;
  committed: string;
  /** The user's commit that corresponds to `committed`. */
  onto?: string;
  /** The worker's commits that are still to deliver come after this one, and after `root`. */
  floor?: string;
}

/** The newest files of the chain that the user has had through an earlier task, if this one has delivered none. */
async function fromEarlier(ref: TaskRef, own: Checkout, worktree: Worktree, how: 'received' | 'committed') {
  if (worktree[`${how}_at`]) return undefined;
  let isReverted = false;
  for (const { id, commit, at } of (worktree.earlier ?? []).filter(({ merged }) => !merged).toReversed()) {
    const other = worktreeOf(ref.home, id);
    // The record took over what that task had delivered, which includes all before it.
    const wasGiven = other?.[`${how}_at`];
    if (wasGiven && wasGiven < at && other[how] === worktree[how]) return undefined;
    const given = other?.[how] && (await commitAt(own, other[how]));
    const hasIt = (other?.[`${how}_at`] ?? 0) >= at || (given && !(await changedPaths(own, given, commit)).length);
    if (hasIt) return { commit, onto: other?.onto };
    isReverted ||= wasGiven === 0;
  }
  return isReverted && worktree.root ? { commit: worktree.root, onto: undefined } : undefined;
}

/** The files of the task's named branch that the user's HEAD has, after a merge or a squash, as the task had them. */
async function mergedFromBranch(own: Checkout, sent: Branched, from: string, usersHead: string): Promise<Entries> {
  if (!(await commitAt(own, sent.commit))) return new Map();
  const isMerged = await isAncestor(own, sent.commit, usersHead);
  const unlike = new Set(isMerged ? [] : await changedPaths(own, sent.commit, usersHead));
  const delivered = new Set(await changedPaths(own, await treeOf(own, sent.onto), sent.commit));
  return entriesAfter(
    (await diffTrees(own, from, sent.source)).filter(({ path }) => delivered.has(path) && !unlike.has(path)),
  );
}

/** `commit` with what it lacks of `shared`, a commit that both the worktree and the user's branch have. */
async function withShared(own: Checkout, commit: string, shared?: string): Promise<string> {
  const from = shared && commit !== shared && (await ask(own, 'merge-base', commit, shared));
  if (!shared || !from || from === shared) return commit;
  const { tree, conflicts } = await mergeTrees(own, { from, to: shared, onto: commit });
  return treeWith(own, tree, new Map(conflicts.map(({ path, theirs }) => [path, theirs])));
}

/** Whether the user's HEAD has the commit `onto` that delivered the change from `root`, and has not reverted it. */
async function isCommitted(own: Checkout, root: string, commit: string, onto: string, usersHead: string) {
  if (commit === root || !(await isAncestor(own, onto, usersHead))) return false;
  if (onto === usersHead) return true;
  const without = await mergeTrees(own, { from: commit, to: root, onto: usersHead });
  return without.conflicts.length > 0 || without.tree !== (await treeOf(own, usersHead));
}

/** The task's change as git and the records have it. `objects` takes the new objects, where none is to be kept. */
export async function changeOf(ref: TaskRef, worktree: Worktree, env: Env, objects?: string): Promise<TaskChange> {
  const [checkout, { start }] = [taskCheckout(worktree, env), worktree];
  if (!checkout || !start) {
    const message = `The task's worktree ${{ planned: 'has not been made', discarded: 'was discarded', ready: `${worktree.path} is gone` }[worktree.state]}.`;
    throw new DispatchError('invalid_state', message, 'Call resume to have the work done in a new one.');
  }
  const [own, hasRepo] = [{ ...checkout, objects }, isFolder(worktree.repo)];
  // Without the user's checkout the change can still be shown and kept.
  const user = hasRepo ? { ...userCheckout(worktree, env), objects } : own;
  const { root = start } = worktree;
  const at = Date.now();
  const [now, head, merging, usersHead, applied, delivered] = await Promise.all([
    snapshot(own, { earlier: worktree.received }),
    headOf(own),
    commitAt(own, 'MERGE_HEAD'),
    hasRepo ? headOf(user) : undefined,
    fromEarlier(ref, own, worktree, 'received'),
    fromEarlier(ref, own, worktree, 'committed'),
  ]);
  const shared = usersHead && head && (await ask(own, 'merge-base', usersHead, head, ...(merging ? [merging] : [])));
  const recorded = delivered ?? { commit: worktree.committed ?? root, onto: worktree.onto };
  const stands =
    recorded.onto && usersHead && (await isCommitted(own, root, recorded.commit, recorded.onto, usersHead));
  let onto = stands ? recorded.onto : await withoutUncommitted(own, root);
  if (shared && (!onto || (await isAncestor(own, onto, shared)))) onto = shared;
  const has = { received: applied?.commit ?? worktree.received ?? start, committed: stands ? recorded.commit : root };
  let floor = stands ? recorded.commit : undefined;
  for (const how of ['received', 'committed'] as const) {
    has[how] = await withShared(own, has[how], shared);
    for (const sent of (worktree.branched ?? []).filter(({ at }) => at > (worktree[`${how}_at`] ?? 0))) {
      const merged = usersHead ? await mergedFromBranch(own, sent, has[how], usersHead) : undefined;
      if (!merged?.size) continue;
      has[how] = await treeWith(own, has[how], merged);
      if (how === 'committed') [onto, floor] = [usersHead, sent.source];
    }
  }
  return { worktree, own, user, head, now, at, start, root, onto, floor, ...has };
}

/** The change that `diff` shows: what the user has not received, or the whole once they have it all. */
export async function shownChange({ user, root, received, now }: TaskChange) {
  const pending = await diffTrees(user, received, now);
  const digest = sha256(JSON.stringify(pending)).slice(0, 6);
  return {
    from: pending.length ? received : root,
    isPending: pending.length > 0,
    revision: `${now.slice(0, 10)}${digest}`,
  };
}

/** Refuses to go on with another change than the one that the caller read. One that was applied since is still the same. */
export function checkRevision(shown: { revision: string; isPending: boolean }, given?: string): void {
  if (
    given === undefined ||
    given === shown.revision ||
    (!shown.isPending && given.slice(0, 10) === shown.revision.slice(0, 10))
  )
    return;
  const message = `Nothing was written. The change is no longer the revision ${given}.`;
  throw new DispatchError('conflict', message, 'Read the diff again, and give its revision.', { retryable: false });
}
