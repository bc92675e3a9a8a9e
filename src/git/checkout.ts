// Runs git in a named working tree, with an index or an object store of its own where the user's must stay untouched.

import { mkdirSync, mkdtempSync, statSync, utimesSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { removeTree } from '../system/files.ts';
import { trulyExists } from '../system/paths.ts';
import type { Env } from '../system/project-paths.ts';
import { type GitOptions, git } from './git.ts';

/** A working tree. Its git folder is named, not found, since a worker could have changed the `.git` file in its own. */
export interface Checkout {
  top: string;
  gitDir: string;
  env: Env;
  /** Where new objects go instead of the repository. */
  objects?: string;
  /** Set for a task's worktree: the user's large and ignored files that were copied into it, and that no snapshot adds. */
  copied?: readonly string[];
}

export type GitIn = (args: readonly string[], options?: Omit<GitOptions, 'env'>) => Promise<string>;

/** The git folder that all working trees of a repository share. */
export const sharedGitDir = (gitDir: string): string => gitDir.replace(/\/worktrees\/(?!\.git$)[^/]+$/, '');

/** A path as git's config and its list of alternates take one. */
export const quoted = (path: string): string => `"${path.replace(/["\\]/g, '\\$&')}"`;

export function gitIn({ top, gitDir, env, objects }: Checkout, index?: string): GitIn {
  const aim = {
    GIT_DIR: gitDir,
    GIT_WORK_TREE: top,
    ...(index && { GIT_INDEX_FILE: index }),
    ...(objects && {
      GIT_OBJECT_DIRECTORY: objects,
      GIT_ALTERNATE_OBJECT_DIRECTORIES: quoted(join(sharedGitDir(gitDir), 'objects')),
    }),
  };
  return (args, options = {}) => git(top, args, { ...options, env, set: { ...aim, ...options.set } });
}

/** What git prints, without the line's end. Exit code 1 is git's "no", and gives the empty text. */
export const ask = async (checkout: Checkout, ...args: string[]): Promise<string> =>
  (await gitIn(checkout)(args, { accept: [1] })).trim();

export const nulList = (output: string): string[] => output.split('\0').filter(Boolean);

export const nulInput = (items: readonly string[]): string => items.map((item) => `${item}\0`).join('');

/** Those of `paths` that a checkout ignores and does not track. None may lie beyond a link or in a submodule. */
export async function ignoredAmong(checkout: Checkout, paths: readonly string[]): Promise<string[]> {
  if (!paths.length) return [];
  const input = paths.map((path) => `./${path}\0`).join('');
  const ignored = await gitIn(checkout)(['check-ignore', '-z', '--stdin'], { input, accept: [1] });
  return nulList(ignored).map((path) => path.slice('./'.length));
}

/** The working tree that holds a folder, if one does. */
export async function findCheckout(cwd: string, env: Env): Promise<Checkout | undefined> {
  const printed = await git(cwd, ['rev-parse', '--show-toplevel', '--absolute-git-dir'], { env, accept: [128] });
  const [top, gitDir] = printed.split('\n');
  return top && gitDir ? { top, gitDir, env } : undefined;
}

/** The nearest folder at or above `folder` that has a `.git`. It starts no git. */
export function repositoryAbove(folder: string): string | undefined {
  if (trulyExists(join(folder, '.git'))) return folder;
  return dirname(folder) === folder ? undefined : repositoryAbove(dirname(folder));
}

/** The commit that a name stands for, if any. */
export const commitAt = async (checkout: Checkout, name: string): Promise<string | undefined> =>
  (await ask(checkout, 'rev-parse', '--quiet', '--verify', `${name}^{commit}`)) || undefined;

export const headOf = (checkout: Checkout): Promise<string | undefined> => commitAt(checkout, 'HEAD');

/** False also where git no longer has the older commit. */
export const isAncestor = async (checkout: Checkout, older: string, newer: string): Promise<boolean> =>
  older === newer || (await ask(checkout, 'rev-list', '-1', older, '--not', newer, '--').catch(() => older)) === '';

export async function withScratch<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'dispatch-git-'));
  try {
    return await work(folder);
  } finally {
    await removeTree(folder);
  }
}

/** The checkout with its new objects going to `folder`, so that a look at large files does not grow the repository. */
export function withObjectsIn(checkout: Checkout, folder: string): Checkout {
  mkdirSync(folder, { recursive: true });
  return { ...checkout, objects: checkout.objects ?? folder };
}

/** Runs git with an index of its own, empty or a copy, so that the user's is never touched. */
export function withIndex<T>(checkout: Checkout, from: 'copy' | 'empty', work: (run: GitIn) => Promise<T>): Promise<T> {
  return withScratch(async (scratch) => {
    const [real, index] = [join(checkout.gitDir, 'index'), join(scratch, 'index')];
    const stats = from === 'copy' ? statSync(real, { throwIfNoEntry: false }) : undefined;
    if (stats) {
      await process.getBuiltinModule('node:fs/promises').copyFile(real, index);
      // git trusts an entry's recorded size and time only where the index is newer than the file.
      utimesSync(index, stats.atime, Math.floor(stats.mtimeMs / 1000));
    }
    return work(gitIn(checkout, index));
  });
}
