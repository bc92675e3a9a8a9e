import type { TaskEvent } from '../core/events.ts';
import { clip } from '../core/text.ts';
import { EVENT_LOG, visitEvents } from '../store/event-log.ts';
import { grantWatch } from '../store/grant.ts';
import { hasTaskFolder, type TaskRef, taskFolder } from '../store/layout.ts';
import { readTaskFile } from '../store/task-files.ts';
import { watchUntil } from '../system/watch.ts';
import type { Caller } from '../tasks/caller.ts';
import { findTask } from '../tasks/find-task.ts';
import { readTask } from '../tasks/lifecycle/state.ts';
import { viewTask } from '../tasks/views/task.ts';
import { PAGE_EVENTS, type TaskUpdate } from './protocol.ts';

/** A page has no token budget, but a person reads no more than this. */
const TASK_BYTES = 1024 * 1024;
const TEXT_BYTES = 64 * 1024;

export function eventsBetween(ref: TaskRef, after: number, last: number): TaskEvent[] {
  const events: TaskEvent[] = [];
  if (!hasTaskFolder(ref)) return events;
  visitEvents(taskFolder(ref), after, (event) => {
    if (event.seq > last) return false;
    return events.push(event.type === 'message' ? { ...event, text: clip(event.text, TEXT_BYTES) } : event);
  });
  return events;
}

/** One task with its newest events, and then each change to it. A burst is cut to its end, which is what is shown. */
export async function* watchTask(caller: Caller, id: string): AsyncGenerator<TaskUpdate> {
  const ref = findTask(caller, id);
  const watched = [grantWatch(ref), { folder: taskFolder(ref), names: [EVENT_LOG] }];
  let [cursor, shown] = [0, ''];
  function look(): TaskUpdate | undefined {
    const state = readTask(ref);
    const { seq } = state.record;
    const task = viewTask(state, TASK_BYTES);
    if (seq === cursor && JSON.stringify(task) === shown) return undefined;
    const prompt = shown ? undefined : readTaskFile(ref, 'prompt.md', TEXT_BYTES);
    const events = eventsBetween(ref, Math.max(seq < cursor ? 0 : cursor, seq - PAGE_EVENTS), seq);
    [cursor, shown] = [seq, JSON.stringify(task)];
    return { task, events, prompt };
  }
  while (!caller.signal?.aborted) {
    const update = await watchUntil(watched, look, { signal: caller.signal });
    if (update) yield update;
  }
}
