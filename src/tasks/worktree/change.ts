// Works out what a worktree task has changed, and how much of that the user has.
//
// The record says what dispatch has delivered. The user may have done more: applied an earlier task of the chain,
// merged between the branches by hand, or undone an apply with git.

import { DispatchError } from '../../core/errors.ts';
import type { Worktree } from '../../core/worktree.ts';
import { ask, type Checkout, commitAt, headOf, isAncestor } from '../../git/checkout.ts';
import { Disk, sameVersion } from '../../git/disk.ts';
import { snapshot, withDiskVersions, withoutUncommitted } from '../../git/snapshot.ts';
import { changedPaths, diffTrees, type Entries, entriesAfter, mergeTrees, treeOf, treeWith } from '../../git/trees.ts';
import { taskCheckout, userCheckout } from '../../git/worktree.ts';
import type { TaskRef } from '../../store/layout.ts';
import { sha256 } from '../../system/hash.ts';
import { isFolder } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import { readRounds } from '../undo/rounds.ts';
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
}

/** The newest files of the chain that the user has had through an earlier task, if this one has delivered none. */
async function fromEarlier(ref: TaskRef, own: Checkout, worktree: Worktree, how: 'received' | 'committed') {
  if (worktree[`${how}_at`]) return undefined;
  for (const { id, commit, at } of (worktree.earlier ?? []).filter(({ merged }) => !merged).toReversed()) {
    const other = worktreeOf(ref.home, id);
    // The record took over what that task had delivered, which includes all before it.
    const wasGiven = other?.[`${how}_at`];
    if (wasGiven && wasGiven < at && other[how] === worktree[how]) return undefined;
    const given = other?.[how] && (await commitAt(own, other[how]));
    const hasIt = (other?.[`${how}_at`] ?? 0) >= at || (given && !(await changedPaths(own, given, commit)).length);
    if (hasIt) return { commit, onto: other?.onto };
  }
  return undefined;
}

/** `commit` with what it lacks of `shared`, a commit that both the worktree and the user's branch have. */
async function withShared(own: Checkout, commit: string, shared?: string): Promise<string> {
  const from = shared && commit !== shared && (await ask(own, 'merge-base', commit, shared));
  if (!shared || !from || from === shared) return commit;
  const { tree, conflicts } = await mergeTrees(own, { from, to: shared, onto: commit });
  return treeWith(own, tree, new Map(conflicts.map(({ path, theirs }) => [path, theirs])));
}

/** The task's change as git and the records have it. `objects` takes the new objects, where none is to be kept. */
export async function changeOf(ref: TaskRef, worktree: Worktree, env: Env, objects?: string): Promise<TaskChange> {
  const [checkout, { start }] = [taskCheckout(worktree, env), worktree];
  if (!checkout || !start) {
    const message = `The task's worktree ${{ planned: 'has not been made', discarded: 'was discarded', ready: `${worktree.path} is gone` }[worktree.state]}.`;
    throw new DispatchError('invalid_state', message, 'Call resume to have the work done in a new one.');
  }
  const [own, user] = [
    { ...checkout, objects },
    { ...userCheckout(worktree, env), objects },
  ];
  const { root = start } = worktree;
  const at = Date.now();
  const [now, head, merging, usersHead, applied, delivered] = await Promise.all([
    snapshot(own, { earlier: worktree.received }),
    headOf(own),
    commitAt(own, 'MERGE_HEAD'),
    isFolder(user.top) ? headOf(user) : undefined,
    fromEarlier(ref, own, worktree, 'received'),
    fromEarlier(ref, own, worktree, 'committed'),
  ]);
  const [received, committed] = [
    applied?.commit ?? worktree.received ?? start,
    delivered?.commit ?? worktree.committed ?? root,
  ];
  const shared = usersHead && head && (await ask(own, 'merge-base', usersHead, head, ...(merging ? [merging] : [])));
  const stored = delivered?.onto ?? worktree.onto ?? (await withoutUncommitted(own, root));
  const onto = shared && (!stored || (await isAncestor(own, stored, shared))) ? shared : stored;
  return {
    ...{ worktree, own, user, head, now, at, start, root, onto },
    received: await withShared(own, received, shared),
    committed: await withShared(own, committed, shared),
  };
}

/** The applied files that the user has put back as they were, each with the entry that it went back to. */
async function undoneFiles(
  ref: TaskRef,
  { user, root, received }: TaskChange,
): Promise<{ undone: Entries; isAll: boolean }> {
  const applied = await diffTrees(user, root, received);
  const undone: Entries = new Map();
  if (!applied.length || !isFolder(user.top)) return { undone, isAll: false };
  const onDisk = await withDiskVersions(
    user,
    received,
    applied.map(({ path }) => path),
  );
  const unlike = async (commit?: string) => new Set(await changedPaths(user, await treeOf(user, commit), onDisk));
  const edited = await unlike(received);
  if (!edited.size) return { undone, isAll: false };
  // git puts a file back as HEAD has it, which is not as the task found it if the user had edited it too.
  const [unlikeRoot, unlikeFirstHead] = [await unlike(root), await unlike(await withoutUncommitted(user, root))];
  for (const { path, before } of applied) {
    if (edited.has(path) && !(unlikeRoot.has(path) && unlikeFirstHead.has(path))) undone.set(path, before);
  }
  const last = readRounds(ref).at(-1);
  const previous = last?.records.find(({ id }) => id === ref.id)?.patch.received;
  if (last && previous && (await commitAt(user, previous))) {
    const [disk, earlier] = [new Disk(user.top), entriesAfter(await diffTrees(user, received, previous))];
    const unlikeHead = await unlike(last.head && (await commitAt(user, last.head)));
    for (const { path, before } of last.writes) {
      if (!edited.has(path) || undone.has(path) || !earlier.has(path)) continue;
      if (!unlikeHead.has(path) || sameVersion(await disk.versionAt(path), before)) undone.set(path, earlier.get(path));
    }
  }
  // git checkout and git reset leave the files that the task added.
  const tracked = applied.filter(({ before }) => before);
  return { undone, isAll: (tracked.length ? tracked : applied).every(({ path }) => undone.has(path)) };
}

/**
 * The change, with what the user has undone counted as not received. If they have undone only some files and a later
 * turn has changed others, those files are taken to be unwanted.
 */
export async function withUndone(ref: TaskRef, change: TaskChange): Promise<TaskChange> {
  const { user, received, now } = change;
  const { undone, isAll } = await undoneFiles(ref, change);
  if (!undone.size) return change;
  const pending = new Set(await changedPaths(user, received, now));
  const again = [...undone].filter(([path]) => isAll || !pending.size || pending.has(path));
  return { ...change, received: await treeWith(user, received, new Map(again)) };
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
