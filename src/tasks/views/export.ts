import type { TaskEvent } from '../../core/events.ts';
import { LIMITS } from '../../core/limits.ts';
import { readOutput, readTaskFile } from '../../store/task-files.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { taskEvents } from './events.ts';
import { type Task, viewTask } from './task.ts';

export interface TaskExport {
  task: Task;
  prompt: string;
  events: TaskEvent[];
  /** The result of the last turn, where that completed. */
  result?: string;
}

/** A task with its prompt, every event and its whole result. */
export async function exportTask(caller: Caller, id: string): Promise<TaskExport> {
  const ref = findTask(caller, id);
  const { next: _next, ...task } = viewTask(readTask(ref), LIMITS.documentBytes, false);
  const events: TaskEvent[] = [];
  for await (const event of taskEvents(caller, { task_id: ref.id })) events.push(event);
  const result = task.status === 'completed' ? [...resultPages(caller, ref.id)].join('') : undefined;
  return { task, prompt: readTaskFile(ref, 'prompt.md', LIMITS.promptBytes), events, result };
}

const PAGE_BYTES = 1024 * 1024;

/** A task's whole result, in pieces, for a front that has no limit on its size. */
export function* resultPages(caller: Caller, id: string): Generator<string> {
  const ref = findTask(caller, id);
  for (let offset: number | undefined = 0; offset !== undefined; ) {
    const { text, next } = readOutput(ref, offset, PAGE_BYTES);
    yield text;
    offset = next;
  }
}
