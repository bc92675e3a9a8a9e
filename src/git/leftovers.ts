// What a worktree holds that no diff shows and no apply brings.

import { errnoOf } from '../core/errors.ts';
import type { Worktree } from '../core/worktree.ts';
import { type Checkout, gitIn, nulList } from './checkout.ts';
import { Disk, stampOf } from './disk.ts';
import { untrackedPaths } from './snapshot.ts';
import { submoduleChanges } from './submodules.ts';
import { diffTrees, isSubmodule } from './trees.ts';

/** Ignored folders of dependencies and caches. They are large, and an install or a build makes them again. */
const REMADE =
  /(?:^|\/)(?:(?:node_modules|__pycache__|\.venv|\.cache|\.(?:pytest|mypy|ruff)_cache|\.gradle|\.next|\.turbo|target)\/|\.DS_Store$|[^/]+\.(?:pyc|tsbuildinfo)$)/;

/** What test runners and bundlers write among the dependencies on every run. */
const TOOL_CACHE = /(?:^|\/)node_modules\/\.(?:cache|vite|vite-temp)\//;

/** Ignored folders that usually hold what a build made, but may hold anything. */
export const BUILT = /(?:^|\/)(?:dist|build|coverage)\//;

/** How many files of one ignored folder are named. A fuller one is named as a whole. */
const NAMED_FILES = 20;

/** Paths from the top of the worktree. A folder ends with a slash. */
export interface Leftovers {
  /** Repositories inside the worktree, changes in submodules, and large files of the user's that the worker changed. */
  apart: string[];
  /** Submodules that the worker added, removed or set to another commit. Each is also in `apart`. */
  submodules: string[];
  /** Ignored files that the worker made or changed. */
  ignored: string[];
  /** Ignored dependencies and caches that have changed since the set-up. */
  remade: string[];
}

/**
 * The files at an ignored path that have changed since `since`. It is the path itself if they are many, or if they
 * cannot be read, as where a container has written its data under another user's name.
 */
async function changedUnder(disk: Disk, path: string, since: number): Promise<string[]> {
  const found: string[] = [];
  try {
    for await (const file of disk.filesAt(path.replace(/\/$/, ''))) {
      const isNew = Math.floor((await disk.statusAt(file))?.ctimeMs ?? 0) > since;
      if (isNew && !(REMADE.test(path) ? TOOL_CACHE : REMADE).test(file) && found.push(file) > NAMED_FILES)
        return [path];
    }
  } catch (error) {
    if (errnoOf(error) !== 'EACCES') throw error;
    return [path];
  }
  return found;
}

/**
 * `tree` is the worktree's snapshot, which has a file that has only become ignored. Dependencies and caches are many, and
 * are searched only `withRemade`.
 */
export async function leftoversOf(
  own: Checkout,
  worktree: Worktree,
  tree: string,
  withRemade = false,
): Promise<Leftovers> {
  const { large = {}, included = [], prepared_at = 0, needs_setup, root = tree } = worktree;
  const [run, disk] = [gitIn(own), new Disk(own.top)];
  const [untracked, inSubmodules, listing, changes] = await Promise.all([
    untrackedPaths(run),
    submoduleChanges(own, worktree.prepared_at),
    run(['ls-files', '--others', '--exclude-standard', '--ignored', '--directory', '-z']),
    diffTrees(own, root, tree),
  ]);
  const submodules = changes.filter(isSubmodule).map(({ path }) => path);
  const repositories = [...untracked.filter((path) => path.endsWith('/')), ...submodules.map((path) => `${path}/`)];
  const apart = [...new Set([...repositories, ...inSubmodules])];
  for (const [path, stamp] of Object.entries(large)) {
    const stats = await disk.statusAt(path);
    if (stats && stampOf(stats) !== stamp) apart.push(path);
  }
  // A folder that holds only ignored files is listed as well as they are. No worker has run before the set-up ends.
  const listed = nulList(needs_setup ? '' : listing).filter(
    (path, at, all) => !(path.endsWith('/') && all[at + 1]?.startsWith(path)),
  );
  const [ignored, remade]: [string[], string[]] = [[], []];
  const unignored = included.filter(
    (path) => !listed.some((each) => each === path || (each.endsWith('/') && path.startsWith(each))),
  );
  for (const path of [...listed.filter((each) => !Object.hasOwn(large, each)), ...(needs_setup ? [] : unignored)]) {
    if (!REMADE.test(path)) ignored.push(...(await changedUnder(disk, path, prepared_at)));
    else if (withRemade && path.endsWith('/')) remade.push(...(await changedUnder(disk, path, prepared_at)));
  }
  const delivered = new Set(ignored.length ? nulList(await run(['ls-tree', '-r', '-z', '--name-only', tree])) : []);
  return { apart, submodules, ignored: ignored.filter((path) => !delivered.has(path)), remade };
}
