import { mkdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import type { Worktree, WorktreeOrigin } from '../core/worktree.ts';
import { removeTree } from '../system/files.ts';
import { sha256 } from '../system/hash.ts';
import { withLock } from '../system/lock.ts';
import { isFolder } from '../system/paths.ts';
import type { Env } from '../system/project-paths.ts';
import { strandedWork } from './private-repository.ts';
import {
  type Checkout,
  changedPaths,
  commitOf,
  findCheckout,
  gitIn,
  innerRepositories,
  nulList,
  snapshot,
} from './snapshot.ts';

/** The ref that keeps the commit that the user last received from git's collection of garbage. */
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

/** A checkout of a large repository takes minutes. */
const REPOSITORY_PATIENCE_MS = 600_000;

/** Takes a repository's lock. git does not guard its list of worktrees, nor two merges into one working tree. */
export function withRepository<T>(home: string, { repo_git_dir }: Worktree, work: () => Promise<T>): Promise<T> {
  const shared = repo_git_dir.replace(/\/worktrees\/[^/]+$/, '');
  return withLock(join(home, 'locks', `repo-${sha256(shared).slice(0, 16)}`), work, REPOSITORY_PATIENCE_MS);
}

const commitNow = async (checkout: Checkout, earlier?: string) =>
  commitOf(checkout, await snapshot(checkout, earlier), 'Uncommitted work at the start of a task');

/** The origin of a worktree for the folder `source`. With `now`, it starts from what the user has at this moment. */
export async function worktreeOrigin(source: string, env: Env, now: boolean): Promise<WorktreeOrigin> {
  const checkout = await findCheckout(source, env);
  if (!checkout) {
    const message = `A worktree needs a git repository, and ${source} is not in one.`;
    throw new DispatchError('invalid_input', message, 'Run git init there, or leave worktree out.');
  }
  return {
    source,
    repo: checkout.top,
    repo_git_dir: checkout.gitDir,
    start: now ? await commitNow(checkout) : undefined,
  };
}

/** A fork starts from the files of the task that it came from, and owes the user what that task still does. */
export async function forkedOrigin(from: Worktree, env: Env): Promise<WorktreeOrigin> {
  const checkout = taskCheckout(from, env);
  const { source, repo, repo_git_dir, received } = from;
  return { source, repo, repo_git_dir, ...(checkout && { start: await commitNow(checkout, received), received }) };
}

async function unregister(worktree: Worktree, env: Env): Promise<void> {
  await removeTree(worktree.path);
  if (!isFolder(worktree.repo_git_dir)) return;
  await gitIn(userCheckout(worktree, env))(['worktree', 'remove', '--force', '--force', worktree.path], {
    accept: [128],
  });
}

/** The last commit of the task's branch, unless that was deleted. */
async function branchTip(checkout: Checkout, { branch }: Worktree): Promise<string | undefined> {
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

/**
 * Checks a worktree out. If its folder was deleted, it goes on from its branch, which has what the worker committed.
 */
export async function createWorktree(
  ref: { home: string; id: string },
  worktree: Worktree,
  env: Env,
): Promise<Worktree> {
  const user = userCheckout(worktree, env);
  const start = worktree.start ?? (await commitNow(user));
  const received = worktree.received ?? start;
  const isLost = worktree.state === 'ready';
  const tip = isLost ? ((await branchTip(user, worktree)) ?? received) : start;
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
  mkdirSync(join(worktree.path, relative(worktree.repo, worktree.source)), { recursive: true });
  return { ...worktree, start, received, git_dir: own.gitDir, state: 'ready', needs_setup: true };
}

/** A worktree is recorded as discarded before it is removed, so that what is half gone is not taken for a change. */
export const asDiscarded = (worktree: Worktree): Worktree => ({
  ...worktree,
  state: 'discarded',
  start: undefined,
  received: undefined,
});

/**
 * Removes a worktree with its branch. The caller has made sure that nothing in it is wanted, and holds the repository's
 * lock.
 */
export async function removeWorktree(id: string, worktree: Worktree, env: Env): Promise<void> {
  await unregister(worktree, env);
  if (!isFolder(worktree.repo_git_dir)) return;
  const run = gitIn(userCheckout(worktree, env));
  // git refuses where the user has checked the branch out, and then it stays.
  await run(['branch', '--quiet', '-D', worktree.branch], { accept: [1] });
  await run(['update-ref', '-d', receivedRef(id)]);
}

/** Ignored files that a build or an install makes again. Any other may be the worker's only copy of something. */
const REMADE =
  /(?:^|\/)(?:(?:node_modules|__pycache__|\.venv|\.cache|\.(?:pytest|mypy|ruff)_cache|\.gradle|\.next|\.turbo|dist|build|target|coverage)\/|\.DS_Store$|[^/]+\.(?:pyc|tsbuildinfo)$)/;

/** Says what a worktree holds that the user has not received, if anything. */
export async function unreceived(worktree: Worktree, env: Env): Promise<string | undefined> {
  if (worktree.state !== 'ready') return undefined;
  const own = taskCheckout(worktree, env);
  const checkout = own ?? userCheckout(worktree, env);
  const run = gitIn(checkout);
  const branch = await branchTip(checkout, worktree);
  const received = worktree.received ?? 'HEAD';
  const isAhead = async (...others: string[]) =>
    branch && (await run(['rev-list', '-1', branch, '--not', ...others, '--']));
  const now = own ? await snapshot(own, received) : (await isAhead(received)) && branch;
  if (now && (await changedPaths(checkout, received, now)).length) {
    return 'it has changes that were not applied';
  }
  if (!own) return undefined;
  const stranded = strandedWork({ ...own, branch: worktree.branch });
  if (stranded) return `its worker left ${stranded.what} in its private repository`;
  if (await isAhead('HEAD', received)) {
    return `the branch ${worktree.branch} has commits that the worktree does not`;
  }
  const ignored = nulList(await run(['ls-files', '--others', '--exclude-standard', '--ignored', '--directory', '-z']))
    // A folder that holds only ignored files is listed as well as they are.
    .filter((path, at, all) => !(path.endsWith('/') && all[at + 1]?.startsWith(path)));
  const left = (await innerRepositories(own))[0] ?? ignored.find((path) => !REMADE.test(path));
  return left && `its worktree holds ${left}, which apply does not bring`;
}
