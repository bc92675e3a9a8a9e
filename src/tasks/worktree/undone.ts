// Notices that the user has undone an apply by themselves, with git or by hand.

import { commitAt } from '../../git/checkout.ts';
import { Disk, sameVersion } from '../../git/disk.ts';
import { withDiskVersions, withoutUncommitted } from '../../git/snapshot.ts';
import {
  changedPaths,
  diffTrees,
  type Entries,
  entriesAfter,
  isSubmodule,
  mergeTrees,
  treeOf,
  treeWith,
} from '../../git/trees.ts';
import type { TaskRef } from '../../store/layout.ts';
import { isFolder } from '../../system/paths.ts';
import { readRounds } from '../undo/rounds.ts';
import type { TaskChange } from './change.ts';

/** How many edited files are tried with a merge, which starts git for each. */
const MERGED_FILES = 100;

/** The applied files that the user has put back as they were, each with the entry that it went back to. */
async function undoneFiles(
  ref: TaskRef,
  { user, root, received, worktree }: TaskChange,
): Promise<{ undone: Entries; isAll: boolean }> {
  const applied = (await diffTrees(user, root, received)).filter((change) => !isSubmodule(change));
  const undone: Entries = new Map();
  if (!applied.length || !isFolder(worktree.repo)) return { undone, isAll: false };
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
  if (last?.root === root && previous && (await commitAt(user, previous))) {
    const [disk, earlier] = [new Disk(user.top), entriesAfter(await diffTrees(user, received, previous))];
    const unlikeHead = await unlike(last.head && (await commitAt(user, last.head)));
    for (const { path, before } of last.writes) {
      if (!edited.has(path) || undone.has(path) || !earlier.has(path)) continue;
      if (!unlikeHead.has(path) || sameVersion(await disk.versionAt(path), before)) undone.set(path, earlier.get(path));
    }
  }
  // On another branch a file is none of these versions, and taking the change out of it does nothing.
  const doubtful = applied
    .filter(({ path, before }) => before && edited.has(path) && !undone.has(path))
    .slice(0, MERGED_FILES);
  if (doubtful.length) {
    const only = (path: string) => doubtful.some((each) => each.path === path);
    const { tree, conflicts } = await mergeTrees(user, { from: received, to: root, onto: onDisk, only });
    const present = new Set([...conflicts.map(({ path }) => path), ...(await changedPaths(user, onDisk, tree))]);
    for (const { path, before } of doubtful) if (!present.has(path)) undone.set(path, before);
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
