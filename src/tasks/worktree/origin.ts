// Where a task's worktree starts: from the user's files, from a git ref, or from another task's files.

import { DispatchError } from '../../core/errors.ts';
import type { Worktree, WorktreeOrigin } from '../../core/worktree.ts';
import { type Checkout, commitAt, sharedGitDir } from '../../git/checkout.ts';
import { commitOf, snapshot } from '../../git/snapshot.ts';
import {
  branchNamed,
  createWorktree,
  notTheSame,
  startFromUser,
  taskCheckout,
  userCheckout,
  withRepository,
} from '../../git/worktree.ts';
import { type Grant, hasGrant, openGrant, taskDelivery } from '../../store/grant.ts';
import { isTaskId, privateFolder, type TaskRef } from '../../store/layout.ts';
import { isFolder } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { awaitWhole, isInUsersFiles, mend, needsMending, worktreeOf } from './record.ts';

type Start = Partial<WorktreeOrigin>;

/** What `base` names. A task's whole id comes before a ref, and a ref before the start of an id. */
export async function resolveBase(caller: Caller, home: string, user: Checkout, base: string): Promise<Start> {
  const commit =
    (isTaskId(base) && hasGrant(home, base)) || base.startsWith('-') ? undefined : await commitAt(user, base);
  if (commit) return { start: commit, base_branch: await branchNamed(user, base) };
  let id: string;
  try {
    id = findTask(caller, base).id;
  } catch (error) {
    if (!(error instanceof DispatchError) || error.code !== 'task_not_found') throw error;
    const message = `The base "${base}" is neither a commit of ${user.top} nor a task.`;
    throw new DispatchError(
      'invalid_input',
      message,
      "Give a branch, a tag, a commit or a task's id. A remote's branch is origin/NAME, after git fetch.",
    );
  }
  const other = worktreeOf(home, id);
  if (other && sharedGitDir(other.repo_git_dir) !== sharedGitDir(user.gitDir)) {
    throw new DispatchError(
      'invalid_input',
      `Task ${id} works in another repository, ${other.repo}.`,
      'Give that one as cwd.',
    );
  }
  return { base_task: id };
}

/** Starts from what the user has, which is never half of an apply. */
export async function startFromCheckout(home: string, user: Checkout, withLarge: boolean) {
  await awaitWhole(home, user);
  return startFromUser(user, withLarge);
}

/** The record of a task's worktree, once that is fit to work with. */
export async function mendedWorktree(ref: TaskRef, worktree: Worktree, env: Env): Promise<Worktree> {
  if (!needsMending(worktree, env)) return worktree;
  await withRepository(ref.home, worktree.repo_git_dir, () => mend(ref, worktreeOf(ref.home, ref.id) ?? worktree, env));
  return worktreeOf(ref.home, ref.id) ?? worktree;
}

/** Starts from another task's files, and owes the user what that task still does. Nothing, if it has no worktree now. */
export async function startFromTask(
  home: string,
  { task_id: id, root: taskRoot, title, worktree: stored }: Grant,
  env: Env,
): Promise<Start | undefined> {
  const worktree = stored && (await mendedWorktree({ home, id, root: taskRoot }, stored, env));
  const own = worktree && taskCheckout(worktree, env);
  if (!worktree || !own) return undefined;
  const { root, received, committed, onto, floor, entangled, large, base_branch, earlier = [] } = worktree;
  const anchors = [...(worktree.anchors ?? []), worktree.start ?? []].flat();
  const at = Date.now();
  const start = await commitOf(own, await snapshot(own, { earlier: received }), title);
  return {
    start,
    root,
    received,
    committed,
    onto,
    floor,
    anchors,
    entangled,
    large,
    base_branch,
    earlier: [...earlier, { id, commit: start, at }],
  };
}

async function startOf(
  { home }: TaskRef,
  worktree: Worktree,
  env: Env,
  withLarge: boolean,
): Promise<Start & { start: string }> {
  const { base_task: id } = worktree;
  const base = id ? openGrant(home, id).data : undefined;
  const inherited = base && (await startFromTask(home, base, env));
  if (inherited?.start) return { ...inherited, start: inherited.start };
  if (id && !(base && isInUsersFiles(base))) {
    const hint = `${base ? `Resume ${id} and then this task. Or, to` : 'To'} start from your own files, apply with discard and then resume.`;
    throw new DispatchError('invalid_state', `Task ${id}, whose files this one starts from, no longer has them.`, hint);
  }
  return startFromCheckout(home, userCheckout(worktree, env), withLarge);
}

/** Makes a task's worktree, and gives its record. A pool needs the large files in git too, and asks for them `withLarge`. */
export async function makeWorktree(ref: TaskRef, worktree: Worktree, env: Env, withLarge = false): Promise<Worktree> {
  if (!isFolder(worktree.repo_git_dir))
    throw notTheSame(worktree, 'Put it back, or resume from the project at its new place.');
  privateFolder(ref.home, 'worktrees');
  const { start } = worktree;
  return createWorktree(
    ref,
    { ...worktree, ...(start ? { start } : await startOf(ref, worktree, env, withLarge)) },
    env,
  );
}

/** A warning for each worktree task of `after` whose files a new task will not have. */
export function unseenFiles(home: string, after: readonly string[], seen?: string): string[] {
  const chain = new Set<string>();
  for (let id = seen; id && !chain.has(id); ) {
    const { base_task, earlier = [] } = worktreeOf(home, id) ?? {};
    for (const known of [id, ...earlier.map((task) => task.id).filter((each) => each !== base_task)]) chain.add(known);
    id = base_task;
  }
  return after.flatMap((id) => {
    const grant = chain.has(id) ? undefined : openGrant(home, id).data;
    if (!grant || !['pending', 'branched'].includes(taskDelivery(grant) ?? '') || grant.permission === 'read_only')
      return [];
    return `Task ${id} works in a worktree, so this task gets its result and not its files. To start from those, give base: "${id}".`;
  });
}
