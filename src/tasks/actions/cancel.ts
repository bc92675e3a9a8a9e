import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { isFinished } from '../../core/status.ts';
import { taskId } from '../arguments.ts';
import { backendOf } from '../backends/backends.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { advanceQueue } from '../queue/queue.ts';
import { checkOwnTask } from '../spec/rights.ts';
import { type Task, viewTask } from '../views/task.ts';

export const cancelInput = z.strictObject({ task_id: taskId });
export type CancelInput = z.input<typeof cancelInput>;

/** Stops a task and its children, and returns once their processes are gone. A stopped task stays as it is. */
export async function cancelTask(caller: Caller, given: CancelInput): Promise<Task> {
  const ref = findTask(caller, parseInput(cancelInput, given).task_id);
  const { grant, record } = readTask(ref);
  if (grant) {
    checkOwnTask(caller, grant);
    await backendOf(grant).cancel(ref, caller.env);
    await advanceQueue(ref.home, caller.env);
  } else if (!isFinished(record.status)) {
    const message = 'The task was not started on this machine, and nothing of it runs here.';
    throw new DispatchError('invalid_state', message, 'Answer it to continue, or delete its folder.');
  }
  return viewTask(readTask(ref));
}
