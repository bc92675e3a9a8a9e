// Compares and merges trees, without a working tree.

import { ask, type Checkout, gitIn, nulInput, nulList, withIndex } from './checkout.ts';
import { isBinary, markConflicts, mergeText, type Sides } from './text-merge.ts';

/** A file as a tree has it. */
export interface Entry {
  mode: string;
  blob: string;
}

export interface TreeChange {
  path: string;
  before?: Entry;
  after?: Entry;
  /** For a rename, the path that `before` had. */
  source?: string;
}

export const sameEntry = (a?: Entry, b?: Entry): boolean => a?.blob === b?.blob && a?.mode === b?.mode;
export const isPlain = (entry?: Entry): entry is Entry => entry?.mode.startsWith('100') ?? false;
export const isSubmodule = ({ before, after }: TreeChange): boolean => [before?.mode, after?.mode].includes('160000');

/** The ids of the empty file under SHA-1 and SHA-256. */
export const isEmptyBlob = (blob: string): boolean => /^(?:e69de29bb2d1d643|473a0f4c3be8a936)/.test(blob);

export const treeOf = (checkout: Checkout, commit?: string): Promise<string> =>
  commit ? ask(checkout, 'rev-parse', `${commit}^{tree}`) : ask(checkout, 'mktree');

/** The files that differ between two trees or commits. Unless `renames` are asked for, one counts as both of its paths. */
export async function diffTrees(checkout: Checkout, from: string, to: string, renames = false): Promise<TreeChange[]> {
  if (from === to) return [];
  const flags = ['-r', '-z', '--raw', '--ignore-submodules=none', renames ? '-M' : '--no-renames'];
  const fields = nulList(await gitIn(checkout)(['diff-tree', ...flags, from, to, '--'])).values();
  const entry = (mode = '', blob = '') => (mode === '000000' ? undefined : { mode, blob });
  const changes: TreeChange[] = [];
  for (const field of fields) {
    const [oldMode, newMode, oldBlob, newBlob, status] = field.slice(1).split(' ');
    const source = status?.startsWith('R') ? fields.next().value : undefined;
    changes.push({
      path: fields.next().value ?? '',
      before: entry(oldMode, oldBlob),
      after: entry(newMode, newBlob),
      source,
    });
  }
  return changes;
}

export const changedPaths = async (checkout: Checkout, from: string, to: string): Promise<string[]> =>
  (await diffTrees(checkout, from, to)).map(({ path }) => path);

/** Entries by path. A path without one is to be absent. */
export type Entries = Map<string, Entry | undefined>;

export const entriesAfter = (changes: readonly TreeChange[]): Entries =>
  new Map(changes.map(({ path, after }) => [path, after]));

/** The input of `git update-index -z --index-info`. `anyId` gives the length of the repository's ids. */
export function indexInfo(entries: Entries, anyId: string): string {
  const removals = [...entries].flatMap(([path, entry]) => (entry ? [] : `0 ${'0'.repeat(anyId.length)}\t${path}`));
  const others = [...entries].flatMap(([path, entry]) => (entry ? `${entry.mode} ${entry.blob}\t${path}` : []));
  return nulInput([...removals, ...others]);
}

/** The tree `base`, which is given by its id, with some entries replaced. */
export function treeWith(checkout: Checkout, base: string, entries: Entries): Promise<string> {
  if (!entries.size) return treeOf(checkout, base);
  return withIndex(checkout, 'empty', async (run) => {
    await run(['read-tree', base]);
    await run(['update-index', '-z', '--index-info'], {
      input: indexInfo(entries, base),
      config: ['core.ignorecase=false'],
    });
    return (await run(['write-tree'])).trim();
  });
}

/** A path that two sides changed in ways that do not merge. */
export interface Conflict {
  path: string;
  /** The entry that the change has there. */
  theirs?: Entry;
  /** The file with conflict markers, where both sides are text and labels were given. */
  marked?: Entry;
}

/** Merges a file that both sides changed. One that is stored encrypted is merged as its filter shows it. */
async function mergeEntry(checkout: Checkout, { path, before, after }: TreeChange, ours?: Entry, labels?: Sides) {
  if (!isPlain(ours) || !isPlain(after) || (before && !isPlain(before))) return {};
  const mode = ours.mode === before?.mode ? after.mode : ours.mode;
  // One side changed only the mode, which merges even for a binary file.
  if (ours.blob === before?.blob) return { merged: { mode, blob: after.blob } };
  if (after.blob === before?.blob || after.blob === ours.blob) return { merged: { mode, blob: ours.blob } };
  const run = gitIn(checkout);
  async function sidesBy(how: string[]): Promise<Sides> {
    const read = (entry?: Entry) => (entry ? run(['cat-file', ...how, entry.blob], { encoding: 'latin1' }) : '');
    return { base: await read(before), ours: await read(ours), theirs: await read(after) };
  }
  const stored = await sidesBy(['blob']);
  const isFiltered = Object.values(stored).some(isBinary);
  const sides = isFiltered ? await sidesBy(['--filters', `--path=${path}`]) : stored;
  if (Object.values(sides).some(isBinary)) return {};
  async function store(text: string): Promise<Entry> {
    const args = ['hash-object', '-w', '--stdin', isFiltered ? `--path=${path}` : '--no-filters'];
    return { mode, blob: (await run(args, { input: Buffer.from(text, 'latin1') })).trim() };
  }
  const { text } = await mergeText(sides, checkout.env);
  if (text !== undefined) return { merged: await store(text) };
  return { marked: labels && (await store(await markConflicts(sides, labels, checkout.env))) };
}

export interface TreeMerge {
  from: string;
  to: string;
  onto: string;
  /** Limits the change to the paths that pass. */
  only?(path: string): boolean;
  labels?: Sides;
}

/** Makes the change between two trees in a third. A path that conflicts stays as `onto` has it. */
export async function mergeTrees(
  checkout: Checkout,
  merge: TreeMerge,
): Promise<{ tree: string; conflicts: Conflict[] }> {
  const { from, to, onto, only = () => true } = merge;
  const [changes, ourChanges] = await Promise.all([diffTrees(checkout, from, to), diffTrees(checkout, from, onto)]);
  const ourEntries = entriesAfter(ourChanges);
  const entries: Entries = new Map();
  const conflicts: Conflict[] = [];
  for (const change of changes.filter(({ path }) => only(path))) {
    const { path, after } = change;
    if (!ourEntries.has(path)) entries.set(path, after);
    else if (!sameEntry(ourEntries.get(path), after)) {
      const { merged, marked } = await mergeEntry(checkout, change, ourEntries.get(path), merge.labels);
      if (merged) entries.set(path, merged);
      else conflicts.push({ path, theirs: after, marked });
    }
  }
  const tree = await treeWith(checkout, onto, entries);
  // Where one side has a file and the other a folder, git drops what was there without a word.
  const dropped = (await changedPaths(checkout, onto, tree)).filter((path) => !entries.has(path));
  if (!dropped.length) return { tree, conflicts };
  for (const [path, theirs] of entries) {
    if (!theirs || !dropped.some((other) => other.startsWith(`${path}/`) || path.startsWith(`${other}/`))) continue;
    entries.delete(path);
    conflicts.push({ path, theirs });
  }
  return { tree: await treeWith(checkout, onto, entries), conflicts };
}

/** As `mergeTrees`, and an edit follows a file that the other side renamed. */
export async function mergeWithRenames(checkout: Checkout, merge: TreeMerge): ReturnType<typeof mergeTrees> {
  const plain = await mergeTrees(checkout, merge);
  const unmarked = new Set(plain.conflicts.flatMap(({ path, marked }) => (marked ? [] : path)));
  if (!unmarked.size) return plain;
  const { from, to, onto } = merge;
  const [ours, theirs] = await Promise.all([
    diffTrees(checkout, from, onto, true),
    diffTrees(checkout, from, to, true),
  ]);
  // The same rename is made in the base and on the side that edited, which leaves an ordinary merge at the new path.
  function moves(renamer: TreeChange[], editor: TreeChange[], base: Entries): Entries {
    const [edits, moved]: [Entries, Entries] = [entriesAfter(editor), new Map()];
    for (const { path, source, before } of renamer) {
      if (!source || !unmarked.has(source) || !edits.get(source) || edits.has(path)) continue;
      if (!isPlain(before) || isEmptyBlob(before.blob)) continue;
      base.set(source, undefined).set(path, before);
      moved.set(source, undefined).set(path, edits.get(source));
    }
    return moved;
  }
  const base: Entries = new Map();
  const [inOurs, inTheirs] = [moves(theirs, ours, base), moves(ours, theirs, base)];
  if (!base.size) return plain;
  const moved = { from: await treeWith(checkout, from, base), to: await treeWith(checkout, to, inTheirs) };
  const ourTree = await treeWith(checkout, onto, inOurs);
  // A new path that is a folder on the other side, or lies under a file there, would displace that.
  const isWhole = async (old: string, tree: string, entries: Entries) =>
    (await changedPaths(checkout, old, tree)).every((path) => entries.has(path));
  const isSafe = (await isWhole(onto, ourTree, inOurs)) && (await isWhole(to, moved.to, inTheirs));
  return isSafe ? mergeTrees(checkout, { ...merge, ...moved, onto: ourTree }) : plain;
}
