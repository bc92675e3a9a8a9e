import { isBusy } from '../core/status.ts';
import { listNames } from '../git/names.ts';
import { type Grant, grantWatch } from '../store/grant.ts';
import { isFolder } from '../system/paths.ts';
import { watchUntil } from '../system/watch.ts';
import { worktreeOwner } from '../tasks/caller.ts';
import { checkedGrant } from '../tasks/lifecycle/state.ts';
import { beginCleanTurn, forgetTurn } from '../tasks/undo/turns.ts';
import { makeWorktree, mendedWorktree } from '../tasks/worktree/origin.ts';
import type { TaskWriter } from './task-writer.ts';

/** Waits while the worktree of another task, in which this one is to work, is still being made. */
async function awaitOwner(writer: TaskWriter, folder: string, signal: AbortSignal): Promise<void> {
  const { home } = writer.ref;
  const owner = worktreeOwner(home, folder);
  if (!owner) return;
  const ref = { home, id: owner.task_id, root: owner.root };
  const hasEnded = () => {
    const { worktree, status } = checkedGrant(ref) ?? {};
    const isComing = status && isBusy(status) && (worktree?.state !== 'ready' || worktree.needs_setup);
    return !isComing || writer.peek().cancelling ? true : undefined;
  };
  if (!hasEnded()) await watchUntil([grantWatch(ref), grantWatch(writer.ref)], hasEnded, { signal });
}

/** The grant, once the task has the worktree that it is meant to have. */
export async function withWorktree(writer: TaskWriter, signal: AbortSignal): Promise<Grant> {
  const { ref } = writer;
  const { worktree, cwd } = writer.peek();
  await awaitOwner(writer, worktree?.source ?? cwd, signal);
  if (!worktree) return writer.peek();
  if (worktree.state === 'ready' && isFolder(worktree.path)) {
    await mendedWorktree(ref, worktree, process.env);
    return writer.peek();
  }
  const made = await makeWorktree(ref, worktree, process.env);
  await forgetTurn(ref);
  if (worktree.state !== 'ready' && made.start && !made.large) beginCleanTurn(ref, made.start);
  return writer.change((tx) => {
    if (worktree.state !== 'planned') tx.warn("The task's worktree was gone, so it continues in a new one.");
    const large = Object.keys(made.large ?? {});
    if (large.length)
      tx.warn(`These large untracked files were copied, and a change to them is in no diff: ${listNames(large)}`);
    tx.grant.worktree = made;
    return tx.grant;
  });
}
