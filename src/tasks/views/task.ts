import { statSync } from 'node:fs';
import * as z from 'zod';
import type { ErrorInfo } from '../../core/errors.ts';
import type { TaskEvent } from '../../core/events.ts';
import { LIMITS } from '../../core/limits.ts';
import { parseJson } from '../../core/parse.ts';
import type { Permission } from '../../core/permission.ts';
import { isBusy, type Status } from '../../core/status.ts';
import type { PlanProgress, Question, Usage, VerifyOutcome } from '../../core/task.ts';
import { clipJson, jsonBytes, oneLine, takeWithin } from '../../core/text.ts';
import type { Delivery } from '../../core/worktree.ts';
import { visitEvents } from '../../store/event-log.ts';
import { taskDelivery } from '../../store/grant.ts';
import { hasTaskFolder, taskFolder } from '../../store/layout.ts';
import type { TaskState } from '../../store/record.ts';
import { rawOutputPath, readOutput, readTaskFile, taskFilePath } from '../../store/task-files.ts';
import { placementOf } from '../backends/placement.ts';
import { blockerOf } from '../queue/dependencies.ts';

/** A task as callers see it. Empty fields are left out. */
export interface Task {
  task_id: string;
  title: string;
  status: Status;
  agent: string;
  model?: string;
  permission?: Permission;
  /** What confines the worker's commands, or `none`. */
  sandbox?: string;
  cwd?: string;
  tags?: string[];
  forked_from?: string;
  parent?: string;
  after?: string[];
  pool?: string;
  /** The path of the task's worktree, while it has one. */
  worktree?: string;
  /** What has become of a worktree task's change. */
  delivery?: Delivery;
  /** The last run of the task's `verify` command. */
  verify?: VerifyOutcome;
  created_at?: string;
  updated_at?: string;
  activity?: string;
  idle_seconds?: number;
  plan?: PlanProgress;
  questions?: Question[];
  result?: string;
  result_truncated?: boolean;
  /** The result as a value, where the task has an `output_schema`. */
  result_json?: unknown;
  files_changed?: string[];
  denied?: string[];
  warnings?: string[];
  usage?: Usage;
  error?: ErrorInfo;
  /** Names the fields that were cut to fit, and where they stand whole. */
  cut?: string;
  next?: string;
}

/** Leaves a little of a result's limit for what is wrapped around a task. */
export const TASK_BYTES = LIMITS.resultBytes - 500;

function withoutEmpty<T extends object>(value: T): T {
  const kept = Object.entries(value).filter(([, field]) => field !== undefined && field?.length !== 0);
  return Object.fromEntries(kept) as T;
}

function activityOf(event: TaskEvent): string | undefined {
  if (event.type === 'tool_call') return `${event.name}: ${event.input}`;
  if (event.type === 'retry') return `retrying: ${event.message}`;
  if (event.type === 'verify') return `the check ${event.ok ? 'passed' : 'failed'}`;
  if (event.type === 'thought') return 'thinking';
  return event.type === 'message' && !event.role ? event.text : undefined;
}

function liveFields({ ref, record, grant }: TaskState): Pick<Task, 'activity' | 'idle_seconds'> {
  const { fault, waitsFor } = placementOf(grant);
  if (fault) return { activity: oneLine(fault, 200) };
  if (record.status === 'queued' && grant) {
    const blocker = blockerOf(ref, grant);
    return {
      activity: blocker ? `waiting for ${blocker.id}, which is ${blocker.status}` : `waiting for ${waitsFor}`,
    };
  }
  if (record.status !== 'running' || !grant || !hasTaskFolder(ref)) return {};
  let activity: string | undefined;
  try {
    visitEvents(taskFolder(ref), record.seq - 10, (event) => {
      activity = event.type === 'status' ? undefined : (activityOf(event) ?? activity);
    });
  } catch {
    // The record's warning says that the log cannot be read, and a listing must go on.
  }
  const printed = (['stdout', 'stderr'] as const).map((stream) => {
    try {
      return statSync(rawOutputPath(ref, grant.attempts - 1, stream)).mtimeMs;
    } catch {
      return 0;
    }
  });
  const idle = Date.now() - Math.max(Date.parse(record.updated_at) || 0, ...printed);
  return { activity: activity && oneLine(activity, 120), idle_seconds: Math.max(0, Math.floor(idle / 1000)) };
}

function nextStep({ ref, record, grant }: TaskState, nextOffset?: number): string {
  const blocker = record.status === 'queued' && grant ? blockerOf(ref, grant) : undefined;
  if (blocker && (blocker.status === 'interrupted' || blocker.status === 'input_required')) {
    return `It waits for a task that needs you: inspect {task_id: "${blocker.id}"}`;
  }
  if (
    record.status === 'completed' &&
    nextOffset === undefined &&
    grant?.worktree?.state === 'ready' &&
    taskDelivery(grant) === 'pending'
  ) {
    return `Review with apply {task_id: "${record.task_id}"}, then add action: "apply", "commit", "pr" or "discard"`;
  }
  switch (record.status) {
    case 'queued':
    case 'running':
      return `wait {task_ids: ["${record.task_id}"]}`;
    case 'input_required': {
      const [first] = record.questions;
      const which = record.questions.length > 1 ? `, question_id: "${first?.question_id}"` : '';
      const message = first?.kind === 'approval' ? 'message: "allow" | "always" | "deny <reason>"' : 'message';
      return `answer {task_id: "${record.task_id}"${which}, ${message}}`;
    }
    case 'completed':
      return nextOffset === undefined
        ? `Done. To follow up: resume {task_id: "${record.task_id}", message}`
        : `For the rest of the result: inspect {task_id: "${record.task_id}", output_offset: ${nextOffset}}`;
    default:
      return `${record.error ? 'Follow error.hint, then' : 'To continue:'} resume {task_id: "${record.task_id}"}`;
  }
}

/** Cuts each long field to a share of `maxBytes`. */
function fitted(state: TaskState, whole: Task, maxBytes: number): Task {
  const share = (part: number) => Math.floor(maxBytes * part);
  const notes = (list: string[] = []) =>
    takeWithin(list.map((note) => clipJson(note, share(0.05))).reverse(), share(0.08)).reverse();
  const asked = whole.questions?.slice(0, 5) ?? [];
  const each = share(0.6) / Math.max(1, asked.length);
  const { error, plan, model, verify } = whole;
  // Anyone may have written the record, so no text in it is taken to be short.
  const name = (text?: string) => text && clipJson(text, 200);
  const parts = {
    title: clipJson(whole.title, 400),
    agent: clipJson(whole.agent, 200),
    model: name(model),
    sandbox: name(whole.sandbox),
    cwd: whole.cwd && clipJson(whole.cwd, Math.max(300, share(0.2))),
    forked_from: name(whole.forked_from),
    parent: name(whole.parent),
    created_at: name(whole.created_at),
    updated_at: name(whole.updated_at),
    tags: takeWithin(whole.tags ?? [], Math.max(100, share(0.08))),
    plan: plan && { ...plan, current: plan.current && clipJson(plan.current, 200) },
    questions: asked.map((question) => ({
      ...question,
      text: clipJson(question.text, each * (question.diff ? 0.2 : 0.8)),
      diff: question.diff && clipJson(question.diff, each * 0.7),
      always: question.always && clipJson(question.always, each * 0.1),
      choices: question.choices && takeWithin(question.choices, each * 0.2),
    })),
    files_changed: takeWithin(whole.files_changed ?? [], share(0.15)),
    after: takeWithin(whole.after ?? [], share(0.05)),
    verify: verify && {
      ...verify,
      command: clipJson(verify.command, share(0.05)),
      output: verify.output?.slice(-Math.max(1, share(0.08))),
    },
    denied: notes(whole.denied),
    warnings: notes(whole.warnings),
    error: error && { ...error, message: clipJson(error.message, share(0.2)), hint: clipJson(error.hint, share(0.1)) },
  };
  const cut = (Object.keys(parts) as (keyof typeof parts)[]).filter(
    (key) => whole[key] !== undefined && jsonBytes(parts[key]) < jsonBytes(whole[key]),
  );
  const note = cut.length ? `Cut to fit: ${cut.join(', ')}. Whole in ${taskFolder(state.ref)}/task.json` : undefined;
  return withoutEmpty({ ...whole, ...parts, cut: note });
}

function fittedWithin(state: TaskState, whole: Task, maxBytes: number): Task {
  for (let room = maxBytes; ; room *= 0.7) {
    const task = fitted(state, whole, room);
    if (jsonBytes(task) <= maxBytes || room < 100) return task;
  }
}

/** The result as a value. A value cannot be cut, so one that does not fit is named by its file. */
function resultJson({ ref, record, grant }: TaskState, maxBytes: number): Pick<Task, 'result_json' | 'cut'> {
  if (!grant?.options.output_schema || record.status !== 'completed' || !hasTaskFolder(ref)) return {};
  const result_json = parseJson(z.unknown(), readTaskFile(ref, 'result.json', Math.max(0, Math.floor(maxBytes))));
  if (result_json !== undefined) return { result_json };
  return { cut: `Cut to fit: result_json. Whole in ${taskFilePath(ref, 'result.json')}` };
}

/** A task in full, within `maxBytes` of JSON. */
export function viewTask(state: TaskState, maxBytes = TASK_BYTES, withResult = true): Task {
  const { record } = state;
  const { task_id, title, status, agent, model, permission, cwd, tags, forked_from, created_at, updated_at } = record;
  const { plan, questions, files_changed, denied, warnings, usage, error, parent, after, verify } = record;
  const worktree = state.grant?.worktree?.state === 'discarded' ? undefined : state.grant?.worktree?.path;
  const delivery = state.grant && taskDelivery(state.grant);
  // A task that may yet get a sandbox has no such field until its agent has started.
  const sandbox = record.sandbox ?? (isBusy(status) ? undefined : 'none');
  const whole = withoutEmpty({
    ...{ task_id, title, status, agent, model, permission, sandbox, cwd, tags, forked_from, created_at, updated_at },
    ...{ parent, after, ...placementOf(state.grant).fields, worktree, delivery, verify },
    ...liveFields(state),
    ...{ plan, questions, files_changed, denied, warnings, usage, error },
  });
  // The rest is for the result's own fields and the next step.
  const task = fittedWithin(state, whole, maxBytes - 200);
  if ((status !== 'completed' && error?.code !== 'verify_failed') || !withResult)
    return { ...task, next: nextStep(state) };
  const json = resultJson(state, (maxBytes - 200 - jsonBytes(task)) * 0.8);
  const { text, next } = readOutput(state.ref, 0, Math.max(0, maxBytes - 200 - jsonBytes({ ...task, ...json })));
  const result_truncated = next === undefined ? undefined : true;
  return { ...withoutEmpty({ ...task, result: text, result_truncated }), ...json, next: nextStep(state, next) };
}

/** A task in the short form of lists. */
export function shortTask(state: TaskState): Task {
  const { task_id, title, status, agent, tags, created_at, updated_at, plan, questions, error } = state.record;
  const delivery = state.grant && taskDelivery(state.grant);
  const whole = { task_id, title, status, delivery, agent, tags, created_at, updated_at, plan, questions, error };
  const { cut: _cut, ...task } = fittedWithin(state, withoutEmpty({ ...whole, ...liveFields(state) }), 1200);
  return task;
}
