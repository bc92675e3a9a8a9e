// Works out the exact files that bring a change into a working tree. Nothing is written there.

import { chmod, chown, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { type Checkout, gitIn, nulInput, withIndex, withObjectsIn } from './checkout.ts';
import { copyEntry, Disk, type FileVersion, forEachFile, isBlob, statusOf, versionOf } from './disk.ts';
import type { FileWrite } from './journal.ts';
import { bytePath } from './names.ts';
import { withDiskVersions } from './snapshot.ts';
import { carryChange, mergeText, readText } from './text-merge.ts';
import {
  diffTrees,
  type Entries,
  type Entry,
  entriesAfter,
  isEmptyBlob,
  isPlain,
  isSubmodule,
  sameEntry,
  type TreeChange,
} from './trees.ts';

export interface FileConflict {
  path: string;
  /** Names both sides as they were, so that a later plan can tell that one has been edited. */
  sides?: string;
  /** The change is to a line that a filter rewrites in this copy. No merge in git can settle that. */
  isFiltered?: boolean;
  /** The change does not name this file, but needs its place for a folder, or its folder's for a file. */
  isInTheWay?: boolean;
}

export interface MergePlan {
  writes: FileWrite[];
  conflicts: FileConflict[];
}

/** Files that stand where a write needs a folder or a name, and that no write removes. */
export async function obstacles(top: string, writes: readonly FileWrite[]): Promise<FileConflict[]> {
  const disk = new Disk(top);
  const removed = new Set(writes.flatMap(({ path, after }) => (after ? [] : path)));
  const folded = new Set([...removed].map((path) => path.toLowerCase()));
  const found = new Set<string>();
  await forEachFile(
    writes.filter(({ before, after }) => after && !before),
    async ({ path }) => {
      const earlier: string[] = [];
      for (let above = dirname(path); above !== '.'; above = dirname(above))
        if (await disk.hasFile(above)) earlier.push(above);
      for await (const file of disk.filesAt(path)) earlier.push(file);
      for (const file of earlier) if (!removed.has(file)) found.add(file);
      // On a disk that ignores case, a file with another spelling has the name.
      const isTaken = !earlier.length && (await statusOf(join(top, path)))?.isDirectory() === false;
      if (isTaken && !folded.has(path.toLowerCase())) found.add(path);
    },
  );
  return [...found].map((path) => ({ path, isInTheWay: true }));
}

/** The entries that a sparse checkout has in its index and not on disk. */
async function sparseEntries(checkout: Checkout): Promise<Entries> {
  const listing = await gitIn(checkout)(['ls-files', '-t', '--stage', '-z']);
  const found = listing.matchAll(/(?:^|\0)S (\d+) (\w+) \d\t([^\0]+)/g);
  return new Map([...found].map(([, mode = '', blob = '', path = '']) => [path, { mode, blob }]));
}

/** Writes files of a tree under `folder`, through the checkout's filters. */
async function checkOut(checkout: Checkout, tree: string, paths: readonly string[], folder: string): Promise<void> {
  if (!paths.length) return;
  await withIndex(checkout, 'empty', async (run) => {
    await run(['read-tree', tree]);
    await run(['checkout-index', '--force', `--prefix=${folder}/`, '-z', '--stdin'], { input: nulInput(paths) });
  });
}

/** A rename is one step if the user has the old file and not the new one. Otherwise it is a deletion and an addition. */
function splitRenames(changes: TreeChange[], ours: (path: string, base?: Entry) => Entry | undefined): TreeChange[] {
  return changes.flatMap((change): TreeChange | TreeChange[] => {
    const { path, source, before, after } = change;
    if (source === undefined) return change;
    const isWhole = isPlain(before) && !isEmptyBlob(before.blob) && isPlain(ours(source, before)) && !ours(path);
    return isWhole
      ? change
      : [
          { path: source, before },
          { path, after },
        ];
  });
}

/** The user's permission bits, with the change's own to the executable bit. */
export function modeAfter(mode: number, wasExecutable: boolean, isExecutable: boolean): number {
  if (wasExecutable === isExecutable) return mode & 0o7777;
  return (isExecutable ? mode | ((mode & 0o444) >> 2) : mode & ~0o111) & 0o7777;
}

interface MergeOptions {
  /** The conflicts that the user was last told of, by path. */
  reported?: Readonly<Record<string, string>>;
  /** Where a filter rewrites a changed line, take git's version of the file. */
  overrideFilters?: boolean;
}

/**
 * Plans the change between two trees for a working tree, merged with what is there. Each file keeps its mode and the
 * bytes that git does not store. The new files are made in `stage`.
 */
export async function planMerge(
  given: Checkout,
  from: string,
  to: string,
  stage: string,
  options: MergeOptions = {},
): Promise<MergePlan> {
  const checkout = withObjectsIn(given, join(stage, 'objects'));
  const { top, env } = checkout;
  const changes = (await diffTrees(checkout, from, to, true)).filter((change) => !isSubmodule(change));
  const paths = changes.flatMap(({ path, source }) => (source === undefined ? path : [path, source]));
  const disk = new Disk(top);
  const versions = new Map<string, FileVersion | undefined>();
  await forEachFile(paths, async (path) => versions.set(path, await disk.versionAt(path)));
  // Only the changed paths are read from the disk, so nothing else of the user's can be written.
  const ourTree = await withDiskVersions(checkout, from, paths);
  const ourChanges = await diffTrees(checkout, from, ourTree);
  const differing = entriesAfter(ourChanges);
  await forEachFile(ourChanges, async ({ path, before, after }) => {
    if (before && before.mode === after?.mode && (await isBlob(join(top, path), before.blob))) differing.delete(path);
  });
  const sparse = [...differing.values()].includes(undefined) ? await sparseEntries(checkout) : new Map();
  const ours = (path: string, base?: Entry): Entry | undefined =>
    differing.has(path) ? (differing.get(path) ?? sparse.get(path)) : base;

  const plan: MergePlan = { writes: [], conflicts: [] };
  const [replaced, edited]: [TreeChange[], TreeChange[]] = [[], []];
  for (const change of splitRenames(changes, ours)) {
    const { path, source = path, before, after } = change;
    const [mine, version] = [ours(source, before), versions.get(source)];
    if (source === path && sameEntry(mine, after)) continue;
    if (version && isPlain(mine) && isPlain(after) && (!before || isPlain(before))) edited.push(change);
    else if (!sameEntry(mine, before)) plan.conflicts.push({ path: source });
    else if (after) replaced.push(change);
    if (version && (!after || source !== path)) plan.writes.push({ path: source, before: version });
  }

  const sourceOf = ({ path, source }: TreeChange) => source ?? path;
  const diverged = edited.filter(
    (change) => change.before && change.before.blob !== ours(sourceOf(change), change.before)?.blob,
  );
  // git takes attributes from the working tree before the index, so changed ones need a working tree that has none.
  const hasNewAttributes = changes.some(({ path, before }) => before && /(?:^|\/)\.gitattributes$/.test(path));
  const later = hasNewAttributes ? { ...checkout, top: stage } : checkout;
  await checkOut(
    later,
    to,
    [...replaced, ...edited].map(({ path }) => path),
    join(stage, 'theirs'),
  );
  await checkOut(checkout, ourTree, edited.map(sourceOf), join(stage, 'ours'));
  await checkOut(checkout, from, diverged.map(sourceOf), join(stage, 'base'));

  /** Whether git would store the same for both texts. */
  async function storesAlike(path: string, ...texts: string[]): Promise<boolean> {
    const hash = (text: string) =>
      gitIn(checkout)(['hash-object', '--stdin', `--path=${path}`], { input: Buffer.from(text, 'latin1') });
    return new Set(await Promise.all(texts.map(hash))).size === 1;
  }

  /** Turns the staged copy of the task's version into the user's file with the task's change. */
  async function edit(change: TreeChange, staged: string): Promise<FileConflict | undefined> {
    const { path, source = path, before, after } = change;
    const [actual, known] = [join(top, source), join(stage, 'ours', source)];
    const mine = ours(source, before)?.blob;
    if (after?.blob === before?.blob || after?.blob === mine) return void (await copyEntry(actual, staged));
    const isAsKnown = (await versionOf(known))?.digest === versions.get(source)?.digest;
    if (isAsKnown && mine === before?.blob) return undefined;
    const [ourText, theirs] = await Promise.all([readText(known), readText(staged)]);
    let merged = theirs;
    if (mine !== before?.blob) {
      const base = before ? await readText(join(stage, 'base', source)) : '';
      const { text, sides } = await mergeText({ base, ours: ourText, theirs }, env, options.reported?.[source]);
      if (text === undefined) return { path: source, sides };
      merged = text;
    }
    const carried = isAsKnown ? merged : await carryChange(ourText, merged, await readText(actual), env);
    const isRight = carried !== undefined && (isAsKnown || (await storesAlike(path, carried, merged)));
    if (!isRight && !options.overrideFilters) return { path: source, isFiltered: true };
    return void (await writeFile(bytePath(staged), isRight ? carried : merged, 'latin1'));
  }

  async function addWrite({ path }: TreeChange): Promise<void> {
    const staged = join('theirs', path);
    const [before, after] = [versions.get(path), await versionOf(join(stage, staged))];
    if (before?.digest !== after?.digest || before?.mode !== after?.mode)
      plan.writes.push({ path, before, after, staged });
  }

  await forEachFile(replaced, addWrite);
  await forEachFile(edited, async (change) => {
    const staged = join(stage, 'theirs', change.path);
    const [conflict, stats] = [await edit(change, staged), await disk.statusAt(sourceOf(change))];
    if (conflict || !stats) return plan.conflicts.push(conflict ?? { path: change.path });
    // Only root can give a file away, and root must, or the user would lose their own file.
    await chown(bytePath(staged), stats.uid, stats.gid).catch(() => {});
    await chmod(
      bytePath(staged),
      modeAfter(stats.mode, change.before?.mode === '100755', change.after?.mode === '100755'),
    );
    return addWrite(change);
  });
  const inTheWay = await obstacles(top, plan.writes);
  const conflicts = new Map([...inTheWay, ...plan.conflicts].map((conflict) => [conflict.path, conflict]));
  return { writes: plan.writes, conflicts: [...conflicts.values()].sort((a, b) => (a.path < b.path ? -1 : 1)) };
}
