import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import type { TaskEvent } from '../../core/events.ts';
import { parseInput } from '../../core/parse.ts';
import { clipJson, jsonBytes } from '../../core/text.ts';
import { openGrant } from '../../store/grant.ts';
import { taskFolder } from '../../store/layout.ts';
import { type TaskState, visitTaskEvents } from '../../store/record.ts';
import { readOutput } from '../../store/task-files.ts';
import { taskId } from '../arguments.ts';
import { backendOf } from '../backends/backends.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { nudgeQueue } from '../queue/queue.ts';
import { TASK_BYTES, type Task, viewTask } from './task.ts';

export const inspectInput = z.strictObject({
  task_id: taskId,
  since: z.int().min(0).optional().describe('Events after this number; 0 for all'),
  output_offset: z.int().min(0).optional().describe('Page through the result from this byte'),
});
export type InspectInput = z.input<typeof inspectInput>;

export interface Inspection extends Task {
  events?: (TaskEvent & { truncated?: boolean })[];
  /** The `since` that continues after `events`. */
  cursor?: number;
  output?: string;
  next_offset?: number;
}

const GLANCE = { events: 5, textBytes: 200, bytes: 3000 };
const PAGE = { textBytes: 4000, taskBytes: 5000 };

function bounded(event: TaskEvent, textBytes: number): TaskEvent & { truncated?: boolean } {
  if (jsonBytes(event) <= textBytes) return event;
  const cut = Object.entries(event).flatMap(([key, value]) => {
    if (typeof value === 'string') return [[key, clipJson(value, textBytes)]];
    return value === undefined || jsonBytes(value) <= textBytes ? [[key, value]] : [];
  });
  const short = Object.fromEntries(cut) as TaskEvent;
  return jsonBytes(short) < jsonBytes(event) ? { ...short, truncated: true } : event;
}

function eventsAfter(state: TaskState, since: number, textBytes: number, maxBytes: number) {
  const events: NonNullable<Inspection['events']> = [];
  let cursor = Math.min(since, state.record.seq);
  let left = maxBytes;
  visitTaskEvents(state, since, (whole) => {
    let event = bounded(whole, textBytes);
    if (!events.length && jsonBytes(event) > left) event = bounded(whole, GLANCE.textBytes);
    left -= jsonBytes(event) + 1;
    if (left < 0) return false;
    events.push(event);
    cursor = event.seq;
    return true;
  });
  return { events, cursor };
}

/** One task: with its newest events, a page of them, or a page of its result. */
export async function inspectTask(caller: Caller, given: InspectInput): Promise<Inspection> {
  const { task_id, since, output_offset } = parseInput(inspectInput, given);
  if (since !== undefined && output_offset !== undefined) {
    throw new DispatchError('invalid_input', 'Both since and output_offset were given.', 'Give one of them.');
  }
  const ref = findTask(caller, task_id);
  await nudgeQueue(ref.home, caller.env);
  await backendOf(openGrant(ref.home, ref.id).data).refresh(ref, caller.env);
  const state = readTask(ref);
  const call = (argument: string) => `inspect {task_id: "${state.ref.id}", ${argument}}`;
  if (output_offset !== undefined) {
    const task = viewTask(state, PAGE.taskBytes, false);
    const { text, next } = readOutput(state.ref, output_offset, TASK_BYTES - jsonBytes(task));
    if (next === undefined) return { ...task, output: text };
    return { ...task, output: text, next_offset: next, next: call(`output_offset: ${next}`) };
  }
  if (since === undefined) {
    const newest = eventsAfter(state, Math.max(0, state.record.seq - GLANCE.events), GLANCE.textBytes, GLANCE.bytes);
    return { ...viewTask(state, TASK_BYTES - jsonBytes(newest)), ...newest };
  }
  const task = viewTask(state, PAGE.taskBytes);
  const page = eventsAfter(state, since, PAGE.textBytes, TASK_BYTES - jsonBytes(task) - 300);
  return {
    ...task,
    ...page,
    ...(page.events.some(({ truncated }) => truncated)
      ? { cut: `Cut to fit: events marked truncated. Whole in ${taskFolder(state.ref)}/events.jsonl` }
      : {}),
    ...(page.cursor < state.record.seq ? { next: `For more events: ${call(`since: ${page.cursor}`)}` } : {}),
  };
}
