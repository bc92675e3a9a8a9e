import * as z from 'zod';
import { LIMITS } from '../../core/limits.ts';
import { parseInput } from '../../core/parse.ts';
import { parseDuration } from '../../core/time.ts';
import { visitEvents } from '../../store/event-log.ts';
import { hasTaskFolder, taskFolder } from '../../store/layout.ts';
import type { TaskState } from '../../store/record.ts';
import { readTaskFile } from '../../store/task-files.ts';
import type { Caller } from '../caller.ts';
import { listInput, listTasks, projectTasks, type TaskList } from './list.ts';
import { shortTask } from './task.ts';

export const searchInput = listInput.extend({
  agent: z.string().optional().describe('Only tasks that are with this agent'),
  since: z.string().optional().describe('Only tasks that changed within an age such as 7d'),
  search: z.string().optional().describe('Only tasks with all of these words in their prompts or results'),
});
export type SearchInput = z.input<typeof searchInput>;

const folded = (text: string) => text.normalize('NFC').toLowerCase();

/** Reads no more of a task than it takes to find the words. */
function mentions({ ref, record }: TaskState, words: readonly string[]): boolean {
  let missing = words;
  const completes = (text: string) => {
    const known = folded(text);
    missing = missing.filter((word) => !known.includes(word));
    return !missing.length;
  };
  const files = ['prompt.md', 'output.md'] as const;
  if (completes(record.title) || files.some((name) => completes(readTaskFile(ref, name, LIMITS.promptBytes))))
    return true;
  // Follow-ups and the results of earlier turns are only in the log.
  if (hasTaskFolder(ref))
    visitEvents(taskFolder(ref), 0, (event) => event.type !== 'message' || !completes(event.text));
  return !missing.length;
}

/** As `listTasks`, with the filters that take more reading. */
export async function searchTasks(caller: Caller, given: SearchInput = {}): Promise<TaskList> {
  const { agent, since, search = '', limit = 20, ...filter } = parseInput(searchInput, given);
  const words = folded(search).split(/\s+/).filter(Boolean);
  if (agent === undefined && since === undefined && !words.length) return listTasks(caller, { ...filter, limit });
  const from = since === undefined ? 0 : Date.now() - parseDuration(since);
  const list: TaskList = { tasks: [] };
  const report = (message: string) => {
    list.problems = [...(list.problems ?? []), message];
  };
  for (const state of projectTasks(caller, filter, report)) {
    if ((agent && state.record.agent !== agent) || Date.parse(state.record.updated_at) < from) continue;
    if (!mentions(state, words)) continue;
    if (list.tasks.length === limit) return { ...list, cursor: list.tasks.at(-1)?.task_id };
    list.tasks.push(shortTask(state));
  }
  return list;
}
