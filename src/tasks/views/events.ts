import * as z from 'zod';
import type { TaskEvent } from '../../core/events.ts';
import { isBusy } from '../../core/status.ts';
import { EVENT_LOG } from '../../store/event-log.ts';
import { grantWatch } from '../../store/grant.ts';
import { type TaskRef, taskFolder } from '../../store/layout.ts';
import { visitTaskEvents } from '../../store/record.ts';
import { watchUntil } from '../../system/watch.ts';
import { taskId } from '../arguments.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { watchedStatus } from './wait.ts';

export const eventsInput = z.strictObject({
  task_id: taskId,
  since: z.int().min(0).optional().describe('Only events after this number'),
  follow: z.boolean().optional().describe('Go on until the task stops or asks'),
});
export type EventsInput = z.input<typeof eventsInput>;

const BATCH = 200;

function batchAfter(ref: TaskRef, since: number): TaskEvent[] {
  const events: TaskEvent[] = [];
  visitTaskEvents(readTask(ref), since, (event) => events.push(event) < BATCH);
  return events;
}

/**
 * A task's events after `since`, whole. With `follow`, it goes on as they happen, and ends when the task is neither
 * queued nor running or when the caller's signal aborts.
 */
export async function* taskEvents(caller: Caller, input: EventsInput): AsyncGenerator<TaskEvent> {
  const ref = findTask(caller, input.task_id);
  const watched = [grantWatch(ref), { folder: taskFolder(ref), names: [EVENT_LOG] }];
  let cursor = input.since ?? 0;
  const look = () => {
    // The status is read first, so that no event of a task that has just stopped is missed.
    const goesOn = isBusy(watchedStatus(caller, ref)) && input.follow;
    const events = batchAfter(ref, cursor);
    return events.length || !goesOn ? events : undefined;
  };
  while (!caller.signal?.aborted) {
    const events = look() ?? (await watchUntil(watched, look, { signal: caller.signal }));
    if (!events?.length) return;
    for (const event of events) {
      cursor = event.seq;
      yield event;
    }
  }
}
