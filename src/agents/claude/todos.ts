import * as z from 'zod';
import { progressOf } from '../../core/checklist.ts';
import type { PlanProgress } from '../../core/task.ts';
import type { ToolUse } from './tools.ts';

const task = z.object({ id: z.string(), subject: z.string(), status: z.string().default('pending') });
const created = z.object({ task });
const listed = z.object({ tasks: z.array(task) });
const updated = z.object({ taskId: z.string(), subject: z.string().optional(), status: z.string().optional() });
const written = z.object({ todos: z.array(z.object({ content: z.string(), status: z.string() })) });

/**
 * Follows Claude Code's to-do list. The returned function takes each successful tool call, and gives the plan's
 * progress if that changed.
 */
export function createTodoList(): (use: ToolUse, output: unknown) => PlanProgress | undefined {
  let tasks: z.infer<typeof task>[] = [];

  function after({ name, input }: ToolUse, output: unknown): typeof tasks | undefined {
    if (name === 'TaskList') return listed.safeParse(output).data?.tasks;
    if (name === 'TodoWrite') {
      return written.safeParse(input).data?.todos.map(({ content, status }) => ({ id: '', subject: content, status }));
    }
    if (name === 'TaskCreate') {
      const { data } = created.safeParse(output);
      return data && [...tasks, data.task];
    }
    const change = name === 'TaskUpdate' ? updated.safeParse(input).data : undefined;
    const old = tasks.find(({ id }) => id === change?.taskId);
    if (!change || !old) return undefined;
    const next = { id: old.id, subject: change.subject ?? old.subject, status: change.status ?? old.status };
    return tasks.map((item) => (item === old ? next : item)).filter(({ status }) => status !== 'deleted');
  }

  return (use, output) => {
    const next = after(use, output);
    if (!next || next.length + tasks.length === 0) return undefined;
    tasks = next;
    const activeFirst = [...tasks].sort(
      (a, b) => Number(b.status === 'in_progress') - Number(a.status === 'in_progress'),
    );
    return progressOf(
      activeFirst.map(({ subject, status }) => ({ text: subject, state: status === 'completed' ? 'done' : 'open' })),
    );
  };
}
