// The ways to change a task. Each takes the task's lock and makes one transaction.

import { type Grant, hasGrant } from '../../store/grant.ts';
import { privateFolder, type TaskRef } from '../../store/layout.ts';
import { removeTask, type Transaction, taskLock, transact } from '../../store/transaction.ts';
import { withLock, withLockIfFree, withLockSync } from '../../system/lock.ts';
import { reap } from './status.ts';

type Change<T> = (tx: Transaction) => T;

const afterReaping =
  <T>(change: Change<T>): Change<T> =>
  (tx) => {
    reap(tx);
    return change(tx);
  };

/** Changes a task, after checking that its runner lives. `seed` is the grant of a task that has none yet. */
export async function changeTask<T>(
  ref: TaskRef,
  change: Change<T>,
  { seed, patienceMs }: { seed?: Grant; patienceMs?: number } = {},
): Promise<T> {
  if (seed) privateFolder(ref.home, 'runtime', ref.id);
  return withLock(taskLock(ref), () => transact(ref, afterReaping(change), seed), patienceMs);
}

/** The change of a task's own runner, which serves nobody and so may stop while it waits for the lock. */
export function changeTaskSync<T>(ref: TaskRef, change: Change<T>): T {
  return withLockSync(taskLock(ref), () => transact(ref, change));
}

/** Settles a task whose runner has died, if its lock is free. This is for a reader that cannot wait. */
export function reapIfFree(ref: TaskRef): void {
  withLockIfFree(taskLock(ref), () => transact(ref, reap));
}

/** Stores a new task whole, or not at all. */
export async function createTask(ref: TaskRef, grant: Grant, change: Change<void>): Promise<void> {
  try {
    await changeTask(ref, change, { seed: grant });
  } catch (error) {
    // What could not be made may not be removable either, and the first error names the cause.
    if (!hasGrant(ref.home, ref.id)) await removeTask(ref).catch(() => {});
    throw error;
  }
}
