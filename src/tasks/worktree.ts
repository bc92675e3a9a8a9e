import { mkdirSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { type Checkout, changedPaths, commitOf, findCheckout, gitIn, snapshot } from '../git/snapshot.ts';
import type { Grant, Worktree } from '../store/grant.ts';
import { privateFolder, type TaskRef, worktreeFolder } from '../store/layout.ts';
import { sha256 } from '../system/hash.ts';
import { withAsyncLock } from '../system/lock.ts';
import { isFolder } from '../system/paths.ts';
import type { Env } from '../system/project-paths.ts';

/** Keeps the commit that the user last received from git's collection of garbage. */
export const receivedRef = (id: string): string => `refs/dispatch/${id}`;

export const userCheckout = ({ repo, repo_git_dir }: Worktree, env: Env): Checkout => ({
  top: repo,
  gitDir: repo_git_dir,
  env,
});

/** The task's own checkout, while it has one. */
export function taskCheckout({ state, path, git_dir }: Worktree, env: Env): Checkout | undefined {
  return state === 'ready' && git_dir && isFolder(path) ? { top: path, gitDir: git_dir, env } : undefined;
}

/** git does not guard the list of a repository's worktrees, nor two merges into one working tree. */
export function withRepository<T>(home: string, { repo_git_dir }: Worktree, work: () => Promise<T>): Promise<T> {
  const shared = repo_git_dir.replace(/\/worktrees\/[^/]+$/, '');
  return withAsyncLock(join(privateFolder(home, 'locks'), `repo-${sha256(shared).slice(0, 16)}`), work);
}

const commitNow = async (checkout: Checkout, earlier?: string) =>
  commitOf(checkout, await snapshot(checkout, earlier), 'Uncommitted work at the start of a task');

function aimAtWorktree(grant: Grant, ref: TaskRef, worktree: Omit<Worktree, 'path' | 'branch' | 'state'>): void {
  const path = worktreeFolder(ref.home, ref.id);
  grant.worktree = { ...worktree, path, branch: `dispatch/${ref.id}`, state: 'planned' };
  grant.cwd = join(path, relative(worktree.repo, worktree.source));
}

/** Aims a new task at a worktree of its own. With `now`, it will start from what the user has at this moment. */
export async function planWorktree(grant: Grant, ref: TaskRef, env: Env, now: boolean): Promise<void> {
  const checkout = await findCheckout(grant.cwd, env);
  if (!checkout) {
    const message = `A worktree needs a git repository, and ${grant.cwd} is not in one.`;
    throw new DispatchError('invalid_input', message, 'Run git init there, or leave worktree out.');
  }
  const start = now ? await commitNow(checkout) : undefined;
  aimAtWorktree(grant, ref, { source: grant.cwd, repo: checkout.top, repo_git_dir: checkout.gitDir, start });
}

/** A fork starts from the files of the task that it came from, and owes the user what that task still does. */
export async function planForkedWorktree(grant: Grant, ref: TaskRef, from: Worktree, env: Env): Promise<void> {
  const checkout = taskCheckout(from, env);
  const { source, repo, repo_git_dir, received } = from;
  aimAtWorktree(grant, ref, {
    source,
    repo,
    repo_git_dir,
    ...(checkout && { start: await commitNow(checkout, received), received }),
  });
}

async function unregister(worktree: Worktree, env: Env): Promise<void> {
  rmSync(worktree.path, { recursive: true, force: true });
  if (!isFolder(worktree.repo_git_dir)) return;
  await gitIn(userCheckout(worktree, env))(['worktree', 'remove', '--force', '--force', worktree.path], {
    accept: [128],
  });
}

/** The last commit of the task's branch, unless that was deleted. */
export async function branchTip(checkout: Checkout, { branch }: Worktree): Promise<string | undefined> {
  const tip = await gitIn(checkout)(['rev-parse', '--quiet', '--verify', `refs/heads/${branch}`], { accept: [1] });
  return tip.trim() || undefined;
}

/** Puts back what the user was given and the worker never committed. The next apply would otherwise take it away. */
async function restoreReceived(own: Checkout, tip: string, received: string): Promise<void> {
  const run = gitIn(own);
  const base = (await run(['merge-base', tip, received], { accept: [1] })).trim();
  if (!base) return;
  const committed = new Set(await changedPaths(own, base, tip));
  const paths = (await changedPaths(own, base, received)).filter((path) => !committed.has(path));
  if (!paths.length) return;
  const input = paths.map((path) => `:(literal)${path}\0`).join('');
  await run(['restore', `--source=${received}`, '--pathspec-from-file=-', '--pathspec-file-nul'], { input });
}

/** Checks a worktree out. One whose folder was deleted goes on from its branch, which has what the worker committed. */
export async function createWorktree(
  ref: TaskRef,
  { worktree, cwd }: Grant & { worktree: Worktree },
  env: Env,
): Promise<Worktree> {
  const user = userCheckout(worktree, env);
  const start = worktree.start ?? (await commitNow(user));
  const received = worktree.received ?? start;
  const isLost = worktree.state === 'ready';
  const tip = isLost ? ((await branchTip(user, worktree)) ?? received) : start;
  privateFolder(ref.home, 'worktrees');
  await withRepository(ref.home, worktree, async () => {
    await unregister(worktree, env);
    await gitIn(user)(['update-ref', receivedRef(ref.id), received]);
    await gitIn(user)(['worktree', 'add', '--quiet', '--no-checkout', '-B', worktree.branch, worktree.path, tip]);
  });
  const own = await findCheckout(worktree.path, env);
  if (!own) throw new DispatchError('storage_error', `git made no worktree at ${worktree.path}.`, 'Call resume.');
  await gitIn(own)(['reset', '--quiet', '--hard', '--no-recurse-submodules']);
  if (isLost) await restoreReceived(own, tip, received);
  // A folder that was empty or ignored is not in the commit.
  mkdirSync(cwd, { recursive: true });
  return { ...worktree, start, received, git_dir: own.gitDir, state: 'ready' };
}

/** Done before the worktree is removed, so that what is half gone is never taken for the worker's change. */
export function markDiscarded(grant: Grant): void {
  grant.worktree &&= { ...grant.worktree, state: 'discarded', start: undefined, received: undefined };
}

/** Removes a worktree with its branch. The caller has made sure that nothing in it is wanted, and holds the repository's lock. */
export async function removeWorktree(id: string, worktree: Worktree, env: Env): Promise<void> {
  await unregister(worktree, env);
  if (!isFolder(worktree.repo_git_dir)) return;
  const run = gitIn(userCheckout(worktree, env));
  // git refuses where the user has checked the branch out, and then it stays.
  await run(['branch', '--quiet', '-D', worktree.branch], { accept: [1] });
  await run(['update-ref', '-d', receivedRef(id)]);
}
