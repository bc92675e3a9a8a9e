import * as z from 'zod';
import { parseInput } from '../../core/parse.ts';
import { isBusy, type Status } from '../../core/status.ts';
import { jsonBytes } from '../../core/text.ts';
import { grantWatch } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { dispatchHome } from '../../system/project-paths.ts';
import { watchUntil } from '../../system/watch.ts';
import { DEFAULT_WAIT_SECONDS, taskId, waitSeconds } from '../arguments.ts';
import { backendOf } from '../backends/backends.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { checkedGrant, currentStatus, readTask } from '../lifecycle/state.ts';
import { nudgeQueue } from '../queue/queue.ts';
import { TASK_BYTES, type Task, viewTask } from './task.ts';

export const waitInput = z.strictObject({
  task_ids: z.array(taskId).min(1).max(100),
  until: z.enum(['any', 'all']).optional().describe('Default any'),
  wait_seconds: waitSeconds.describe(`Default ${DEFAULT_WAIT_SECONDS}`),
});
export type WaitInput = z.input<typeof waitInput>;

/** The status of a task that someone waits for. It may be queued behind a dead runner, or its relay may have died. */
export function watchedStatus(caller: Caller, ref: TaskRef): Status {
  const grant = checkedGrant(ref);
  const status = grant?.status ?? currentStatus(ref);
  if (status === 'queued' || !backendOf(grant).runsHere) void nudgeQueue(ref.home, caller.env);
  return status;
}

export function areSettled(caller: Caller, refs: TaskRef[], until: 'any' | 'all'): boolean {
  const isSettled = (ref: TaskRef) => !isBusy(watchedStatus(caller, ref));
  return until === 'all' ? refs.every(isSettled) : refs.some(isSettled);
}

/** Waits until the tasks are settled. False where the time ran out, or the caller left. */
async function settled(caller: Caller, refs: TaskRef[], until: 'any' | 'all', seconds: number): Promise<boolean> {
  const check = () => areSettled(caller, refs, until) || undefined;
  const limits = { timeoutMs: seconds * 1000, signal: caller.signal };
  return check() ?? (await watchUntil(refs.map(grantWatch), check, limits)) ?? false;
}

/** The task, once it needs no more waiting for or `seconds` have passed. */
export async function viewAfter(caller: Caller, ref: TaskRef, seconds = 0): Promise<Task> {
  if (seconds > 0) await settled(caller, [ref], 'any', seconds);
  return viewTask(readTask(ref));
}

/** In fewer bytes, a task's own fields would leave no room for anything else. */
const MIN_TASK_BYTES = 900;

/** Shares one result among the tasks. What the small ones leave goes to the large. */
function viewAll(refs: TaskRef[]): Task[] {
  const entries = refs.map(readTask).map((state) => ({ state, task: viewTask(state) }));
  let left = TASK_BYTES;
  for (const [done, entry] of entries.toSorted((a, b) => jsonBytes(a.task) - jsonBytes(b.task)).entries()) {
    const share = Math.floor(left / (entries.length - done)) - 1;
    if (jsonBytes(entry.task) > share && share >= MIN_TASK_BYTES) entry.task = viewTask(entry.state, share);
    if (jsonBytes(entry.task) > share) {
      const { task_id, status, agent } = entry.task;
      entry.task = { task_id, title: '', status, agent, cut: 'Call inspect' };
    }
    left -= jsonBytes(entry.task) + 1;
  }
  return entries.map(({ task }) => task);
}

export async function waitForTasks(caller: Caller, given: WaitInput): Promise<{ tasks: Task[]; timed_out: boolean }> {
  const { task_ids, until = 'any', wait_seconds = DEFAULT_WAIT_SECONDS } = parseInput(waitInput, given);
  const refs = [...new Map(task_ids.map((id) => findTask(caller, id)).map((ref) => [ref.id, ref])).values()];
  await nudgeQueue(dispatchHome(caller.env), caller.env);
  const timed_out = !(await settled(caller, refs, until, wait_seconds));
  return { tasks: viewAll(refs), timed_out };
}
