import * as z from 'zod';
import { errorInfo } from './errors.ts';
import { permission } from './permission.ts';
import { status } from './status.ts';

export const FORMAT_VERSION = 1;

export const mode = z.enum(['direct', 'plan', 'discuss']);
export type Mode = z.infer<typeof mode>;

export const usage = z.object({
  /** Every token that the model read, cached ones included. */
  input_tokens: z.number(),
  output_tokens: z.number(),
  /** The part of `input_tokens` that came from the provider's cache. */
  cached_input_tokens: z.number().optional(),
  /** An unknown cost is null, never 0. */
  cost_usd: z.number().nullable(),
  /** From the model's list prices, for the tokens whose cost the agent did not report. */
  estimated_cost_usd: z.number().optional(),
});
export type Usage = z.infer<typeof usage>;

/** What a task has used of its limits since it was started or resumed. Only what has a limit is counted. */
export const spent = z.object({ seconds: z.number(), usd: z.number(), turns: z.number() }).partial();
export type Spent = z.infer<typeof spent>;

export const planProgress = z.object({
  done: z.number(),
  total: z.number(),
  current: z.string().optional(),
  blocked: z.number().optional(),
  failed: z.number().optional(),
});
export type PlanProgress = z.infer<typeof planProgress>;

export const question = z.object({
  question_id: z.string().regex(/^\d{1,9}$/),
  kind: z.enum(['question', 'approval']),
  text: z.string(),
  choices: z.array(z.string()).optional(),
  /** For an edit's approval, the change as a unified diff. */
  diff: z.string().optional(),
  /** For an approval, what the answer `always` would allow for the rest of the task. */
  always: z.string().optional(),
});
export type Question = z.infer<typeof question>;

/** The fields of a question that callers see. */
export function shownQuestion({ question_id, kind, text, choices, diff, always }: Question): Question {
  return { question_id, kind, text, choices, ...(diff ? { diff } : {}), ...(always ? { always } : {}) };
}

/** An approval as text: what would happen, its diff, and what `always` would cover. */
export function approvalText({ text, diff, always }: Pick<Question, 'text' | 'diff' | 'always'>): string {
  return [text.trimEnd(), diff?.trimEnd(), always && `"always" also allows ${always}.`].filter(Boolean).join('\n');
}

/** One run of a task's `verify` command. `output` is the end of what it printed, where it failed. */
export const verifyOutcome = z.object({
  command: z.string(),
  ok: z.boolean(),
  exit_code: z.number().nullable(),
  attempt: z.number(),
  output: z.string().optional(),
});
export type VerifyOutcome = z.infer<typeof verifyOutcome>;

/** What a task is given at birth. The `created` event repeats it, so the log alone can rebuild the record. */
export const taskOrigin = z.object({
  task_id: z.string(),
  title: z.string(),
  tags: z.array(z.string()),
  agent: z.string(),
  model: z.string().optional(),
  mode,
  permission,
  cwd: z.string(),
  forked_from: z.string().optional(),
  /** The task whose worker dispatched this one. */
  parent: z.string().optional(),
  after: z.array(z.string()).optional(),
});

/** `task.json`: what the events up to `seq` add up to. */
export const taskRecord = z.looseObject({
  format_version: z.literal(FORMAT_VERSION),
  ...taskOrigin.shape,
  seq: z.number(),
  /** Where in the log the event after `seq` starts. */
  log_bytes: z.number().int().min(0).default(0),
  status,
  created_at: z.string(),
  updated_at: z.string(),
  questions: z.array(question),
  sandbox: z.string().optional(),
  plan: planProgress.optional(),
  files_changed: z.array(z.string()),
  denied: z.array(z.string()),
  warnings: z.array(z.string()),
  verify: verifyOutcome.optional(),
  usage: usage.optional(),
  error: errorInfo.optional(),
});
export type TaskRecord = z.infer<typeof taskRecord>;
