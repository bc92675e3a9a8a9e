import * as z from 'zod';
import { DispatchError, describeError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { status } from '../../core/status.ts';
import { jsonBytes, oneLine } from '../../core/text.ts';
import type { TaskState } from '../../store/record.ts';
import { dispatchHome } from '../../system/project-paths.ts';
import { type Caller, callerPaths } from '../caller.ts';
import { followMove, mayReachTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { nudgeQueue } from '../queue/queue.ts';
import { listedIds } from './project-ids.ts';
import { shortTask, TASK_BYTES, type Task } from './task.ts';

export const listInput = z.strictObject({
  status: status.optional(),
  tag: z.string().optional(),
  cwd: z.string().optional(),
  limit: z.int().min(1).optional().describe('Default 20'),
  cursor: z.string().optional(),
});
export type ListInput = z.input<typeof listInput>;

export interface TaskList {
  tasks: Task[];
  /** Present where there is another page. */
  cursor?: string;
  /** Task folders that could not be read. */
  problems?: string[];
}

const MAX_PROBLEMS = 5;
const PROBLEM_BYTES = 400;

/** The project's tasks that pass the filters, newest first. A task that cannot be read goes to `onProblem`. */
export function* projectTasks(
  caller: Caller,
  filter: Omit<ListInput, 'limit'> = {},
  onProblem: (message: string) => void = () => {},
  idsOf = listedIds,
): Generator<TaskState> {
  const paths = callerPaths(caller, filter.cwd);
  const { home, root } = paths;
  void nudgeQueue(home, caller.env);
  for (const id of idsOf(home, root)) {
    if (filter.cursor && id >= filter.cursor) continue;
    let state: TaskState;
    try {
      state = readTask({ id, home, root });
      if (!state.grant && followMove(paths, id)) state = readTask(state.ref);
    } catch (error) {
      if (!(error instanceof DispatchError && error.code === 'task_not_found')) onProblem(describeError(error).message);
      continue;
    }
    if (!mayReachTask(caller, state.grant)) continue;
    if (filter.status && state.record.status !== filter.status) continue;
    if (!filter.tag || state.record.tags.includes(filter.tag)) yield state;
  }
}

export async function listTasks(caller: Caller, given: ListInput = {}): Promise<TaskList> {
  const { limit = 20, ...filter } = parseInput(listInput, given);
  await nudgeQueue(dispatchHome(caller.env), caller.env);
  const list: TaskList = { tasks: [] };
  const report = (message: string) => {
    list.problems = [...(list.problems ?? []), oneLine(message, PROBLEM_BYTES)].slice(0, MAX_PROBLEMS);
  };
  let left = TASK_BYTES - MAX_PROBLEMS * PROBLEM_BYTES;
  for (const state of projectTasks(caller, filter, report)) {
    const task = shortTask(state);
    left -= jsonBytes(task) + 1;
    if (list.tasks.length === limit || left < 0) return { ...list, cursor: list.tasks.at(-1)?.task_id };
    list.tasks.push(task);
  }
  return list;
}
