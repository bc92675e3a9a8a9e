import type { TaskEvent } from '../../core/events.ts';
import { LIMITS } from '../../core/limits.ts';
import { readTaskFile } from '../../store/task-files.ts';
import type { Caller } from '../caller.ts';
import { findTask, readTask } from '../lifecycle/state.ts';
import { taskEvents } from './events.ts';
import { resultPages } from './result.ts';
import { type Task, viewTask } from './task.ts';

export interface TaskExport {
  task: Task;
  prompt: string;
  events: TaskEvent[];
  /** Of the last turn, where that completed. */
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
