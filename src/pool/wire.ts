// All that crosses the queue. Each side parses what it reads, and none of it picks a program or an absolute path.

import * as z from 'zod';
import { agentName } from '../core/agent-entry.ts';
import { DispatchError, errorInfo } from '../core/errors.ts';
import { taskEvent } from '../core/events.ts';
import { modelName, runOptions } from '../core/options.ts';
import { parseJson } from '../core/parse.ts';
import { permission } from '../core/permission.ts';
import { preset } from '../core/preset.ts';
import { status } from '../core/status.ts';
import { mode, question, spent } from '../core/task.ts';

const MIB = 1024 * 1024;

/** Each is stated in docs/scaling.md. */
export const POOL_LIMITS = {
  /** The repository's files, and a pool worker's changes to them, each as a compressed git pack. */
  packBytes: 64 * MIB,
  outputBytes: 16 * MIB,
  keepSeconds: 14 * 86_400,
  /** How long the pool worker that holds a conversation has the first claim on its task. */
  preferenceMs: 5000,
  /** A task that outlives this many pool workers in a row may be what kills them. */
  takeovers: 5,
} as const;

export const taskKey = z.string().regex(/^[a-z0-9]{1,24}-[0-9a-f]{8}$/);
export const treeId = z.string().regex(/^(?:[0-9a-f]{40}|[0-9a-f]{64})$/);
const innerFolder = z.string().refine((path) => !path.startsWith('/') && !path.split('/').includes('..'));

export const order = z.object({
  version: z.literal(1),
  tree: treeId,
  folder: innerFolder,
  /** The most that the sender allows, for a task whose permission comes from the pool worker's defaults. */
  ceiling: permission,
  run: preset.omit({ worktree: true, base: true }).extend({
    prompt: z.string(),
    title: z.string(),
    mode,
    options: runOptions.omit({ attachments: true, add_dirs: true, allow: true, mcp_config: true, session_id: true }),
  }),
});
export type Order = z.infer<typeof order>;

const approvalKeys = z.object({ once: z.string(), always: z.array(z.string()) });

/** What another pool worker needs to go on, beside the files. It covers the first `seen` messages. */
export const savepoint = z.object({
  seen: z.int().min(0),
  status,
  background: z.string(),
  plan: z.string(),
  questions: z.array(question.extend({ draft: z.boolean().optional(), keys: approvalKeys.optional() })),
  questions_asked: z.int().min(0),
  spent: spent.optional(),
  discussing: z.boolean().optional(),
  /**
   * What was allowed for the rest of the task, and under which permission. What was allowed once may be spent by now.
   */
  approved: z.object({ permission, always: z.array(z.string()) }).optional(),
});
export type Savepoint = z.infer<typeof savepoint>;

/**
 * One write of a pool worker. `state` is where the task stands once the first `seen` messages have had their effect.
 */
export const report = z.object({
  seen: z.int().min(0),
  events: z.array(taskEvent),
  state: z
    .object({
      status,
      error: errorInfo.optional(),
      agent: agentName.optional(),
      model: modelName.optional(),
      permission: permission.optional(),
    })
    .optional(),
});
export type Report = z.infer<typeof report>;

export const presence = z.object({
  name: z.string().max(200),
  pool: agentName,
  agents: z.array(agentName),
  max_permission: permission,
  tasks: z.int(),
  places: z.int(),
  draining: z.boolean(),
});
export type Presence = z.infer<typeof presence>;

export function decode<Schema extends z.ZodType>(schema: Schema, text: string | null | undefined, what: string) {
  const value = parseJson(schema, text ?? '');
  if (value !== undefined) return value;
  const hint = 'Run the same version of dispatch on the sender and on the workers.';
  throw new DispatchError('protocol_error', `The queue holds ${what} that this version cannot accept.`, hint);
}
