import { dirname } from 'node:path';
import { type Checkout, changedPaths, type GitIn, gitIn, kindAt, nulList, stagePaths, withIndex } from './snapshot.ts';

interface Entry {
  mode: string;
  blob: string;
}

const isPlain = (entry?: Entry): entry is Entry => entry?.mode.startsWith('100') ?? false;

/** Merges one file that both sides changed. Nothing where they cannot be merged. */
async function mergeFile(checkout: Checkout, scratch: string, [base, ours, theirs]: (Entry | undefined)[]) {
  if (!isPlain(base) || !isPlain(ours) || !isPlain(theirs)) return undefined;
  const mode = ours.mode === base.mode ? theirs.mode : ours.mode;
  // One side changed only the mode, which merges even for a binary file.
  if (ours.blob === base.blob) return { mode, blob: theirs.blob };
  if (theirs.blob === base.blob || theirs.blob === ours.blob) return { mode, blob: ours.blob };
  const run = gitIn({ ...checkout, top: scratch });
  const files: string[] = [];
  for (const { blob } of [ours, base, theirs]) files.push((await run(['unpack-file', blob])).trim());
  // The exit code of merge-file is the number of conflicts, or 255 for a binary file.
  const isClean = await run(['merge-file', '--quiet', ...files]).then(
    () => true,
    () => false,
  );
  if (!isClean) return undefined;
  const blob = (await run(['hash-object', '-w', '--no-filters', ...files.slice(0, 1)])).trim();
  return { mode, blob };
}

/** Settles the index's unmerged paths, and gives those that conflict. */
async function resolveAll(checkout: Checkout, run: GitIn, scratch: string): Promise<string[]> {
  const unmerged = new Map<string, (Entry | undefined)[]>();
  for (const line of nulList(await run(['ls-files', '--unmerged', '-z']))) {
    const [, mode = '', blob = '', stage, path = ''] = /^(\d+) (\w+) (\d)\t(.*)$/s.exec(line) ?? [];
    const stages = unmerged.get(path) ?? [];
    stages[Number(stage) - 1] = { mode, blob };
    unmerged.set(path, stages);
  }
  const conflicts: string[] = [];
  for (const [path, stages] of unmerged) {
    const [base, ours, theirs] = stages;
    // A path that only the task has is left unmerged where a file became a folder, or a folder a file.
    const merged = !base && !ours ? theirs : await mergeFile(checkout, scratch, stages);
    if (merged)
      await run(['update-index', '-z', '--index-info'], { input: `${merged.mode} ${merged.blob}\t${path}\0` });
    else conflicts.push(path);
  }
  return conflicts;
}

/** Files that a change does not name, and that stand where it needs a folder or inside a folder that becomes a file. */
async function obstacles(checkout: Checkout, paths: readonly string[], added: readonly string[]): Promise<string[]> {
  const named = new Set(paths);
  const kindOf = (path: string) => kindAt(checkout.top, path);
  const found = new Set<string>();
  for (const path of added) {
    for (let above = dirname(path); above !== '.'; above = dirname(above))
      if (kindOf(above) === 'file') found.add(above);
    if (kindOf(path) !== 'folder') continue;
    const inside = await gitIn(checkout)(['ls-files', '--cached', '--others', '-z', '--', `:(literal)${path}`]);
    for (const file of nulList(inside)) if (kindOf(file)) found.add(file);
  }
  return [...found].filter((path) => !named.has(path));
}

/**
 * Brings the change between two trees into a working tree, merged with what is there. Its index and HEAD stay as they
 * are. Where any file conflicts, nothing is written and those files are returned.
 */
export async function mergeInto(checkout: Checkout, from: string, to: string): Promise<string[]> {
  // git moves no submodule here, so the user's cannot conflict.
  const changed = (...flags: string[]) => changedPaths(checkout, from, to, '--ignore-submodules', ...flags);
  const paths = await changed();
  const inTheWay = await obstacles(checkout, paths, await changed('--diff-filter=d'));
  if (inTheWay.length) return inTheWay;
  return withIndex(checkout, 'empty', async (onDisk) => {
    // Only the changed paths are read from the disk, so nothing else of the user's can be written.
    await onDisk(['read-tree', from]);
    const ours = await stagePaths(onDisk, checkout.top, paths);
    const merged = await withIndex(checkout, 'empty', async (run, scratch) => {
      await run(['read-tree', '-i', '-m', '--aggressive', from, ours, to]);
      const conflicts = await resolveAll(checkout, run, scratch);
      return conflicts.length ? conflicts : (await run(['write-tree'])).trim();
    });
    if (typeof merged !== 'string') return merged;
    await onDisk(['read-tree', '-m', '-u', '--no-recurse-submodules', '--no-sparse-checkout', ours, merged]);
    return [];
  });
}
