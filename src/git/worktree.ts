// The life of a task's worktree in git: its origin, its checkout, its refs, its repair after a move, and its removal.

import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import type { Worktree, WorktreeOrigin } from '../core/worktree.ts';
import { clearPath, readPlain, removeTree } from '../system/files.ts';
import { sha256 } from '../system/hash.ts';
import { withLock } from '../system/lock.ts';
import { isFolder } from '../system/paths.ts';
import type { Env } from '../system/project-paths.ts';
import { ask, type Checkout, commitAt, findCheckout, gitIn, nulInput, sharedGitDir } from './checkout.ts';
import { copyEntry, forEachFile, makeParent, stampOf, statusOf } from './disk.ts';
import { cleanHead, commitOf, snapshot, UNCOMMITTED } from './snapshot.ts';
import { changedPaths } from './trees.ts';

export const userCheckout = ({ repo, repo_git_dir }: WorktreeOrigin, env: Env): Checkout => ({
  top: repo,
  gitDir: repo_git_dir,
  env,
});

/** The repository without a working tree, for its refs. It outlasts a linked worktree that the user started the task in. */
export function repositoryOf({ repo_git_dir }: WorktreeOrigin, env: Env): Checkout {
  return { top: sharedGitDir(repo_git_dir), gitDir: sharedGitDir(repo_git_dir), env };
}

/** The task's own checkout, while it has one. */
export function taskCheckout(
  { state, path, git_dir, large = {}, included = [] }: Worktree,
  env: Env,
): Checkout | undefined {
  return state === 'ready' && git_dir && isFolder(path)
    ? { top: path, gitDir: git_dir, env, copied: [...Object.keys(large), ...included] }
    : undefined;
}

/** A checkout of a large repository takes minutes. */
const REPOSITORY_PATIENCE_MS = 600_000;

/** Takes a repository's lock. git does not guard its list of worktrees, nor two merges into one working tree. */
export function withRepository<T>(home: string, gitDir: string, work: () => Promise<T>): Promise<T> {
  return withLock(
    join(home, 'locks', `repo-${sha256(sharedGitDir(gitDir)).slice(0, 16)}`),
    work,
    REPOSITORY_PATIENCE_MS,
  );
}

/** The objects of a worktree that nothing else need keep from git's collection of garbage, by the name of their ref. */
const pinsOf = ({ start, root, received, committed, floor, onto, in_branch, branched }: Partial<Worktree>) => ({
  ...{ start, root, received, committed, floor, onto },
  branched: in_branch?.source,
  published: branched?.at(-1)?.tree,
});

const pinRef = (id: string, name: string) => `refs/dispatch/${name}/${id}`;

/** Format 1 kept the received commit in this ref, which git took for the branch `dispatch/ID`. */
export const shadowingRef = (id: string): string => `refs/dispatch/${id}`;

/** Sets the refs that keep a worktree's commits. */
export async function pinCommits(user: Checkout, id: string, worktree: Partial<Worktree>): Promise<void> {
  const updates = Object.entries(pinsOf(worktree)).flatMap(([name, commit]) =>
    commit ? `update ${pinRef(id, name)} ${commit}\n` : [],
  );
  if (updates.length) await gitIn(user)(['update-ref', '--stdin'], { input: updates.join('') });
}

/** More than this of untracked files would slow the call down, and stay in the user's repository for weeks. */
const UNTRACKED_BYTES = 32 * 1024 * 1024;
/** A file below this size may be source code, and is never left out. */
const SMALL_BYTES = 1024 * 1024;

/** The largest of some files, as many as must go for the rest to be few enough bytes. */
async function largeAmong(top: string, paths: readonly string[]): Promise<string[]> {
  const files: { path: string; size: number }[] = [];
  await forEachFile(paths, async (path) => {
    const size = (await statusOf(join(top, path)))?.size ?? 0;
    if (size >= SMALL_BYTES) files.push({ path, size });
  });
  let total = 0;
  return files
    .sort((a, b) => a.size - b.size)
    .flatMap(({ path, size }) => {
      total += size;
      return total > UNTRACKED_BYTES ? path : [];
    });
}

/** A commit of what the user has now, and the large untracked files that it leaves out unless `withLarge`. */
async function userSnapshot(user: Checkout, withLarge: boolean): Promise<{ start: string; large?: Worktree['large'] }> {
  let large: string[] = [];
  async function leaveOut(untracked: readonly string[]) {
    large = await largeAmong(user.top, untracked);
    return large;
  }
  const start = await commitOf(user, await snapshot(user, withLarge ? {} : { leaveOut }), UNCOMMITTED);
  return { start, large: large.length ? Object.fromEntries(large.map((path) => [path, ''])) : undefined };
}

/** The repository of a worktree for the folder `source`. */
export async function worktreeOrigin(source: string, env: Env): Promise<WorktreeOrigin> {
  const checkout = await findCheckout(source, env);
  if (!checkout) {
    const message = `A worktree needs a git repository, and ${source} is not in one.`;
    throw new DispatchError('invalid_input', message, 'Run git init there, or leave worktree out.');
  }
  return { source, repo: checkout.top, repo_git_dir: checkout.gitDir };
}

/** The short name of the branch that a ref names, if it names one. */
export async function branchNamed(user: Checkout, ref: string): Promise<string | undefined> {
  const full = await ask(user, 'rev-parse', '--quiet', '--verify', '--symbolic-full-name', ref);
  return /^refs\/(?:heads|remotes)\/(.+)$/.exec(full)?.[1];
}

/** Where a worktree starts that starts from what the user has now. */
export async function startFromUser(
  user: Checkout,
  withLarge = false,
): Promise<Partial<WorktreeOrigin> & { start: string }> {
  const clean = await cleanHead(user);
  if (clean) return { start: clean.commit, base_branch: clean.branch };
  const [files, base_branch] = await Promise.all([userSnapshot(user, withLarge), branchNamed(user, 'HEAD')]);
  return { ...files, base_branch };
}

async function unregister(worktree: Worktree, env: Env): Promise<void> {
  await removeTree(worktree.path);
  if (!isFolder(sharedGitDir(worktree.repo_git_dir))) return;
  await gitIn(repositoryOf(worktree, env))(['worktree', 'remove', '--force', '--force', worktree.path], {
    accept: [128],
  });
}

/** Whether the repository still has the worktree's git folder. A new clone has none, and `git worktree prune` removes it. */
export const isRegistered = ({ git_dir }: Worktree): boolean =>
  git_dir !== undefined && existsSync(join(git_dir, 'HEAD'));

/** The last commit of the task's branch, unless that was deleted. */
export const branchTip = (checkout: Checkout, { branch }: Worktree): Promise<string | undefined> =>
  commitAt(checkout, `refs/heads/${branch}`);

/** Puts back what the user was given and the worker never committed. The next apply would otherwise take it away. */
async function restoreReceived(own: Checkout, tip: string, received: string): Promise<void> {
  const base = await ask(own, 'merge-base', tip, received);
  if (!base) return;
  const committed = new Set(await changedPaths(own, base, tip));
  const paths = (await changedPaths(own, base, received)).filter((path) => !committed.has(path));
  if (!paths.length) return;
  const input = nulInput(paths.map((path) => `:(literal)${path}`));
  await gitIn(own)(['restore', `--source=${received}`, '--pathspec-from-file=-', '--pathspec-file-nul'], { input });
}

/** The folders of a git folder in which git-crypt and transcrypt keep their keys. Each looks in its own worktree's. */
export const KEY_FOLDERS = ['git-crypt', 'crypt'];

/** Lets the filters in the git folder `to` find the keys of an unlocked repository. */
export function linkKeys(from: string, to: string): void {
  for (const name of KEY_FOLDERS) {
    const keys = [from, sharedGitDir(from)].map((folder) => join(folder, name)).find(isFolder);
    if (!keys || isFolder(join(to, name))) continue;
    clearPath(join(to, name));
    symlinkSync(relative(to, keys), join(to, name));
  }
}

/** Gives a folder that is absent or empty a git folder and the task's branch, at `tip`. No file is checked out. */
async function register(user: Checkout, branch: string, path: string, tip: string): Promise<Checkout> {
  await gitIn(user)(['worktree', 'add', '--quiet', '--force', '--no-checkout', '-B', branch, path, tip]);
  const own = await findCheckout(path, user.env);
  if (!own) throw new DispatchError('storage_error', `git made no worktree at ${path}.`, 'Call resume.');
  linkKeys(user.gitDir, own.gitDir);
  return own;
}

/** Copies the large files in, and gives their stamps. One that the user has deleted meanwhile is left out. */
async function copyLarge({ large = {}, repo, path }: Worktree): Promise<Worktree['large']> {
  const stamps: [string, string][] = [];
  for (const file of Object.keys(large)) {
    if (!(await statusOf(join(repo, file)))?.isFile() || (await statusOf(join(path, file)))) continue;
    await makeParent(join(path, file));
    await copyEntry(join(repo, file), join(path, file));
    stamps.push([file, stampOf(await statusOf(join(path, file)))]);
  }
  return stamps.length ? Object.fromEntries(stamps) : undefined;
}

export const notTheSame = ({ repo }: Worktree, hint: string) =>
  new DispatchError(
    'invalid_state',
    `The repository at ${repo} is gone, or is not the one that the task started from.`,
    hint,
  );

/**
 * Checks a worktree out. If its folder was deleted, it goes on from its branch, which has what the worker committed.
 */
export async function createWorktree(
  ref: { home: string; id: string },
  planned: Worktree & { start: string },
  env: Env,
): Promise<Worktree> {
  const user = userCheckout(planned, env);
  const { start, received = start, root = planned.received ? undefined : start } = planned;
  const worktree = { ...planned, received, root };
  const isLost = worktree.state === 'ready';
  const tip = isLost ? ((await branchTip(user, worktree)) ?? received) : start;
  const own = await withRepository(ref.home, user.gitDir, async () => {
    // Only a worktree that was made before, in whole or in part, has anything to clear away.
    if (planned.state !== 'planned' || existsSync(worktree.path)) await unregister(worktree, env);
    const [made] = await Promise.all([
      register(user, worktree.branch, worktree.path, tip),
      pinCommits(user, ref.id, worktree),
    ]);
    return made;
  }).catch(async (error) => {
    if (await commitAt(user, received)) throw error;
    throw notTheSame(
      worktree,
      'Put it back and resume. To start anew from what is there, apply with discard, then resume.',
    );
  });
  // 0 asks for a process on each core.
  await gitIn(own)(['reset', '--quiet', '--hard', '--no-recurse-submodules'], { config: ['checkout.workers=0'] });
  if (isLost) await restoreReceived(own, tip, received);
  // A folder that was empty or ignored is not in the commit.
  mkdirSync(join(worktree.path, relative(worktree.repo, worktree.source)), { recursive: true });
  const delivery = isLost ? worktree.delivery : 'pending';
  return {
    ...worktree,
    large: await copyLarge(worktree),
    git_dir: own.gitDir,
    state: 'ready',
    needs_setup: true,
    delivery,
  };
}

/** Whether the worktree's `.git` leads to its git folder, or to the private repository in that. */
export function isLinked({ path, git_dir }: Worktree): boolean {
  const link = `${readPlain(join(path, '.git'))?.toString('utf8').trim()}/`;
  return link.startsWith(`gitdir: ${git_dir}/`);
}

/**
 * Joins a worktree's folder to its repository again, after the project was moved or cloned anew, and gives its git
 * folder. The caller holds the repository's lock.
 */
export async function relinkWorktree(id: string, worktree: Worktree, env: Env): Promise<string> {
  const user = userCheckout(worktree, env);
  const { path, branch, received = 'HEAD' } = worktree;
  let { git_dir: gitDir = '' } = worktree;
  if (!isRegistered(worktree)) {
    const start = isFolder(user.gitDir) && (await commitAt(user, received));
    if (!start) {
      throw notTheSame(
        worktree,
        `Put it back, or call from the project at its new place. The task's files are whole in ${path}.`,
      );
    }
    const spare = join(dirname(path), `.${id}`);
    await removeTree(spare);
    const made = await register(user, branch, spare, (await branchTip(user, worktree)) ?? start);
    await gitIn(made)(['read-tree', 'HEAD']);
    await removeTree(spare);
    gitDir = made.gitDir;
  }
  writeFileSync(join(gitDir, 'gitdir'), `${join(path, '.git')}\n`);
  clearPath(join(path, '.git'));
  writeFileSync(join(path, '.git'), `gitdir: ${gitDir}\n`);
  return gitDir;
}

/**
 * Removes a worktree with its refs and its branch. The caller has made sure that
 * nothing in it is wanted, and holds the repository's lock.
 */
export async function removeWorktree(id: string, worktree: Worktree, env: Env): Promise<void> {
  await unregister(worktree, env);
  if (!isFolder(sharedGitDir(worktree.repo_git_dir))) return;
  const run = gitIn(repositoryOf(worktree, env));
  // git refuses where the user has checked the branch out, and then it stays.
  await run(['branch', '--quiet', '-D', worktree.branch], { accept: [1] });
  const refs = [shadowingRef(id), ...Object.keys(pinsOf({})).map((name) => pinRef(id, name))];
  await run(['update-ref', '--stdin'], { input: refs.map((name) => `delete ${name}\n`).join('') });
}
