import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { isFinished } from '../../core/status.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { isAlive, signalProcess } from '../../system/processes.ts';
import { taskId } from '../arguments.ts';
import { cancelOnPool } from '../backends/pool.ts';
import type { Caller } from '../caller.ts';
import { changeTask, checkedGrant, findTask, readTask } from '../lifecycle/state.ts';
import { childrenOf } from '../lineage.ts';
import { advanceQueue } from '../queue/queue.ts';
import { checkOwnTask } from '../spec/rights.ts';
import { type Task, viewTask } from '../views/task.ts';

export const cancelInput = z.strictObject({ task_id: taskId });
export type CancelInput = z.input<typeof cancelInput>;

/** Longer than the runner takes to ask, to send SIGTERM and to send SIGKILL. */
const RUNNER_PATIENCE_MS = 10_000;

async function awaitExit(runner: NonNullable<Grant['runner']>): Promise<void> {
  const deadline = Date.now() + RUNNER_PATIENCE_MS;
  while (isAlive(runner)) {
    if (Date.now() > deadline + RUNNER_PATIENCE_MS) return;
    if (Date.now() > deadline) signalProcess(runner.pid, 'SIGKILL');
    await sleep(20);
  }
}

/** Ends the agent that a finished task has kept warm. */
export async function releaseRunner(ref: TaskRef): Promise<void> {
  const runner = changeTask(ref, ({ grant }) => {
    if (!grant.runner || !isFinished(grant.status)) return undefined;
    grant.cancelling = true;
    return grant.runner;
  });
  if (runner) await awaitExit(runner);
}

/** On a disk too full for the mark, a signal ends the runner, and the task is left interrupted. */
function askToStop(ref: TaskRef): Grant['runner'] {
  try {
    return changeTask(ref, (tx) => {
      if (tx.grant.runner) tx.grant.cancelling = true;
      else if (!isFinished(tx.grant.status)) tx.become('cancelled');
      return tx.grant.runner;
    });
  } catch (error) {
    const grant = checkedGrant(ref);
    if (grant?.runner) signalProcess(grant.runner.pid, 'SIGTERM');
    else if (!grant || !isFinished(grant.status)) throw error;
    return grant.runner;
  }
}

/** The task is marked first, so that its worker can start no further child. */
async function stopTask(ref: TaskRef): Promise<void> {
  const runner = askToStop(ref);
  const stopChildren = () => Promise.allSettled(childrenOf(ref).map(stopTask));
  await Promise.all([runner && awaitExit(runner), stopChildren()]);
  // A child that was being stored at that very moment shows only now.
  await stopChildren();
  checkedGrant(ref);
}

/** Stops a task and its children, and returns once its processes are gone. A task that has already stopped stays as it is. */
export async function cancelTask(caller: Caller, given: CancelInput): Promise<Task> {
  const ref = findTask(caller, parseInput(cancelInput, given).task_id);
  const { grant, record } = readTask(ref);
  if (grant) {
    checkOwnTask(caller, grant);
    await (grant.pool ? cancelOnPool(ref, caller.env) : stopTask(ref));
    advanceQueue(ref.home, caller.env);
  } else if (!isFinished(record.status)) {
    const message = 'The task was not started on this machine, and nothing of it runs here.';
    throw new DispatchError('invalid_state', message, 'Answer it to continue, or delete its folder.');
  }
  return viewTask(readTask(ref));
}
