import { copyFileSync, existsSync, lstatSync, mkdtempSync, statSync, utimesSync } from 'node:fs';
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
}

export type GitIn = (args: readonly string[], options?: Omit<GitOptions, 'env'>) => Promise<string>;

export function gitIn({ top, gitDir, env }: Checkout, index?: string): GitIn {
  const aim = { GIT_DIR: gitDir, GIT_WORK_TREE: top, ...(index ? { GIT_INDEX_FILE: index } : {}) };
  return (args, options = {}) => git(top, args, { ...options, env, set: { ...aim, ...options.set } });
}

export const nulList = (output: string): string[] => output.split('\0').filter(Boolean);

/** The working tree that holds a folder, if one does. */
export async function findCheckout(cwd: string, env: Env): Promise<Checkout | undefined> {
  const printed = await git(cwd, ['rev-parse', '--show-toplevel', '--absolute-git-dir'], { env, accept: [128] });
  const [top, gitDir] = printed.split('\n');
  return top && gitDir ? { top, gitDir, env } : undefined;
}

/** Runs git with an index of its own, empty or a copy, so that the user's is never touched. */
export async function withIndex<T>(
  checkout: Checkout,
  from: 'copy' | 'empty',
  work: (run: GitIn, scratch: string) => Promise<T>,
): Promise<T> {
  const scratch = mkdtempSync(join(tmpdir(), 'dispatch-index-'));
  try {
    const [real, index] = [join(checkout.gitDir, 'index'), join(scratch, 'index')];
    const stats = from === 'copy' ? statSync(real, { throwIfNoEntry: false }) : undefined;
    if (stats) {
      copyFileSync(real, index);
      // git trusts an entry's recorded size and time only where the index is newer than the file.
      utimesSync(index, stats.atime, Math.floor(stats.mtimeMs / 1000));
    }
    return await work(gitIn(checkout, index), scratch);
  } finally {
    await removeTree(scratch);
  }
}

/** What stands at a path of a working tree. As for git, a link is a file, and nothing lies beyond it. */
export function kindAt(top: string, path: string): 'file' | 'folder' | undefined {
  if (dirname(path) !== '.' && kindAt(top, dirname(path)) !== 'folder') return undefined;
  try {
    return lstatSync(join(top, path)).isDirectory() ? 'folder' : 'file';
  } catch {
    return undefined;
  }
}

/** Makes the index say of these paths what the disk does, ignored or not, and gives its tree. */
export async function stagePaths(run: GitIn, top: string, paths: readonly string[]): Promise<string> {
  const present = new Set(paths.filter((path) => kindAt(top, path) === 'file'));
  const absent = paths.filter((path) => !present.has(path));
  const update = (flags: string[], list: string[]) =>
    list.length ? run(['update-index', ...flags, '-z', '--stdin'], { input: `${list.join('\0')}\0` }) : undefined;
  await update(['--force-remove'], absent);
  await update(['--add', '--replace'], [...present]);
  return (await run(['write-tree'])).trim();
}

const untrackedRepositories = async (run: GitIn) =>
  nulList(await run(['ls-files', '--others', '--exclude-standard', '-z'])).filter((path) => path.endsWith('/'));

/** The repositories and filled submodules inside a working tree. No snapshot holds their files. */
export async function innerRepositories(checkout: Checkout): Promise<string[]> {
  const run = gitIn(checkout);
  const linked = nulList(await run(['ls-files', '--stage', '-z']))
    .flatMap((line) => /^160000 [^\t]+\t(.*)$/s.exec(line)?.[1] ?? [])
    .filter((path) => existsSync(join(checkout.top, path, '.git')));
  return [...(await untrackedRepositories(run)), ...linked.map((path) => `${path}/`)];
}

/**
 * The tree of all that is in a working tree now, uncommitted and untracked files included. A file of the commit
 * `earlier` that has only become ignored stays in it, so that it does not count as deleted.
 */
export function snapshot(checkout: Checkout, earlier?: string): Promise<string> {
  return withIndex(checkout, 'copy', async (run) => {
    // git cannot add a repository inside this one that has no commit, and refuses all for it.
    const nested = await untrackedRepositories(run);
    await run(['add', '--all', '--', '.', ...nested.map((path) => `:(exclude,literal)${path}`)]);
    const lost = earlier
      ? await run(['diff-index', '--cached', '--diff-filter=D', '--name-only', '-z', earlier, '--'])
      : '';
    const kept = nulList(lost).filter((path) => kindAt(checkout.top, path) === 'file');
    return stagePaths(run, checkout.top, kept);
  });
}

export async function headOf(checkout: Checkout): Promise<string | undefined> {
  return (
    (await gitIn(checkout)(['rev-parse', '--quiet', '--verify', 'HEAD^{commit}'], { accept: [1] })).trim() || undefined
  );
}

const AUTHOR = {
  GIT_AUTHOR_NAME: 'dispatch',
  GIT_AUTHOR_EMAIL: 'dispatch@localhost',
  GIT_COMMITTER_NAME: 'dispatch',
  GIT_COMMITTER_EMAIL: 'dispatch@localhost',
};

/** A commit of the tree on top of HEAD, or HEAD itself where that has the same tree. No ref moves. */
export async function commitOf(checkout: Checkout, tree: string, message: string): Promise<string> {
  const run = gitIn(checkout);
  const head = await headOf(checkout);
  if (head && (await run(['rev-parse', `${head}^{tree}`])).trim() === tree) return head;
  const parent = head ? ['-p', head] : [];
  return (await run(['commit-tree', '--no-gpg-sign', ...parent, '-m', message, tree], { set: AUTHOR })).trim();
}

/** The paths that differ between two trees or commits. A rename counts as both of its paths. */
export async function changedPaths(
  checkout: Checkout,
  from: string,
  to: string,
  ...flags: string[]
): Promise<string[]> {
  return nulList(
    await gitIn(checkout)(['diff-tree', '-r', '--no-renames', '--name-only', '-z', ...flags, from, to, '--']),
  );
}

/** The nearest folder at or above `folder` that has a `.git`. It starts no git. */
export function repositoryAbove(folder: string): string | undefined {
  if (trulyExists(join(folder, '.git'))) return folder;
  return dirname(folder) === folder ? undefined : repositoryAbove(dirname(folder));
}
