// What the page and the server say to each other. It is the board's own, and may change with any version.
import type { TaskEvent } from '../core/events.ts';
import type { Spending } from '../tasks/views/cost.ts';
import type { Task } from '../tasks/views/task.ts';

export const PAGE_EVENTS = 300;

export interface TaskUpdate {
  task: Task;
  events: TaskEvent[];
  /** In the first update of a stream. */
  prompt?: string;
}

export interface SpendingChart {
  days: string[];
  agents: (Spending & { key: string; byDay: (Spending & { key: string })[] })[];
}

export interface Choices {
  dirs: readonly string[];
  agents: string[];
  permissions: string[];
}
