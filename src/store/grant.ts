import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { errorInfo } from '../core/errors.ts';
import { unnumberedEvent } from '../core/events.ts';
import { runOptions } from '../core/options.ts';
import type { Permission } from '../core/permission.ts';
import { poolGrant } from '../core/pool.ts';
import { keptArguments } from '../core/preset.ts';
import { status } from '../core/status.ts';
import { FORMAT_VERSION, question, spent, taskOrigin } from '../core/task.ts';
import { type Delivery, worktree } from '../core/worktree.ts';
import { type Document, openDocument } from '../system/document.ts';
import type { Watched } from '../system/watch.ts';
import { runtimeFolder, type TaskRef } from './layout.ts';

export const GRANT = 'grant.json';

const identity = z.object({ pid: z.number().int().positive(), start: z.string() });

const openQuestion = question.extend({
  /** For an approval: what `allow` permits once, and what `always` permits from now on. */
  keys: z.object({ once: z.string(), always: z.array(z.string()) }).optional(),
  /** The mailbox file that asked it, without `.question`. */
  file: z.string().optional(),
  /** The approach that a task in `discuss` mode drafted. */
  draft: z.boolean().optional(),
});
export type OpenQuestion = z.infer<typeof openQuestion>;

/** A message stays in the inbox until the worker is known to have had it, so delivery is at least once. */
const inboxMessage = z.object({
  id: z.number(),
  kind: z.enum(['prompt', 'message', 'answer']),
  text: z.string(),
  question: openQuestion.optional(),
});
export type InboxMessage = z.infer<typeof inboxMessage>;

const texts = z.record(z.string(), z.string());

/** What a task runs, where, and with which rights. Only `tasks/spec/` builds or changes it. */
export const taskSpec = z.object({
  ...taskOrigin.shape,
  project: z.string(),
  root: z.string(),
  ...keptArguments.shape,
  /** The agents that have not yet had their turn. */
  fallback: z.array(z.string()).default([]),
  options: runOptions.loose().default({}),
  /** The digest of the `mcp_config` as it was when the task was given it. */
  mcp_config_digest: z.string().optional(),
  /** The alias's prompt and the skills. */
  instructions: z.string().optional(),
  read_dirs: z.array(z.string()).optional(),
  /** The run's own variables. A secret is null, and is taken from the environment of whoever starts the runner. */
  env: z.record(z.string(), z.string().nullable()).optional(),
  agent_args: z.array(z.string()).optional(),
  /** The depth is 1 for a task that no worker dispatched. `max_depth` is the least that any task above it was under. */
  depth: z.number().default(1),
  max_depth: z.number().optional(),
});
export type TaskSpec = z.infer<typeof taskSpec>;

/** Where a task stands. Only `tasks/lifecycle/` changes it. */
export const taskStanding = z.object({ status, error: errorInfo.optional(), spent: spent.optional() });
export type TaskStanding = z.infer<typeof taskStanding>;

/** The rest of a grant: the task's conversation, its turn in the queue, and its processes. */
const taskProgress = z.object({
  format_version: z.literal(FORMAT_VERSION),
  /** The checkpoint that the task starts from: of the task that it was forked from, or of an earlier pool worker. */
  background: z.string().optional(),
  worktree: worktree.optional(),
  pool: poolGrant.optional(),
  /** The tasks of `after` that must still complete before this one starts. */
  awaiting: z.array(z.string()).default([]),
  /** The task whose slot this one may borrow. */
  sponsor: z.string().optional(),
  /** While the task is queued: its ticket, and its caller's variables without the values of secrets. */
  queued: z.object({ ticket: z.string(), env: z.object({ plain: texts, sealed: texts }) }).optional(),
  /** How often since the last start or resume the worker was set to try again: by each check, and by `retry`. */
  corrections: z.record(z.string(), z.number().optional()).default({}),
  /** The checks are to run again, and the worker is called only if one fails. */
  recheck: z.boolean().optional(),
  /** Set in `discuss` mode, until the draft is answered. */
  discussing: z.boolean().optional(),
  questions: z.array(openQuestion).default([]),
  questions_asked: z.number().default(0),
  inbox: z.array(inboxMessage).default([]),
  /** How many messages were ever put in the inbox. */
  letters_posted: z.number().default(0),
  approved: z
    .object({ once: z.array(z.string()), always: z.array(z.string()) })
    .default(() => ({ once: [], always: [] })),
  session: z
    .object({
      id: z.string(),
      totals: z.record(z.string(), z.number()).optional(),
      /** The session was begun outside dispatch, and no turn has shown yet that it exists. */
      adopted: z.boolean().optional(),
      /** The session belongs to the task with this id, and is to be forked. */
      of_task: z.string().optional(),
    })
    .optional(),
  /** How many agent processes were started. */
  attempts: z.number().default(0),
  runner: identity.extend({ token: z.string().min(16), children: z.array(identity) }).optional(),
  /** The runner is asked to stop. */
  cancelling: z.boolean().optional(),
  /** Events that the task's folder could not take. The next change that can write there moves them to the log. */
  unlogged: z.array(unnumberedEvent).optional().catch(undefined),
});
export type ProgressSeed = Omit<z.input<typeof taskProgress>, 'format_version' | 'unlogged'>;

/** All that decides what a task runs, with which rights, and which processes are its own. No worker can write it. */
const grant = z.looseObject({ ...taskProgress.shape, ...taskSpec.shape, ...taskStanding.shape });
export type Grant = Readonly<TaskSpec> & Readonly<TaskStanding> & z.infer<typeof taskProgress>;

/** A worker that only drafts an approach may only look. */
export const rightsOf = ({ discussing, permission }: Grant): Permission => (discussing ? 'read_only' : permission);

/** What has become of a worktree task's change. A task of format 1 does not say, but shows it by what it has received. */
export function taskDelivery({ worktree, forked_from }: Grant): Delivery | undefined {
  if (!worktree || worktree.delivery) return worktree?.delivery;
  const { state, start, received = start } = worktree;
  return state === 'discarded'
    ? 'discarded'
    : state === 'ready' && received !== start && !forked_from
      ? 'applied'
      : 'pending';
}

/** The grant of a task that has yet to be stored and started. */
export const newGrant = (spec: z.input<typeof taskSpec>, progress: ProgressSeed = {}): Grant =>
  grant.parse({ format_version: FORMAT_VERSION, ...spec, ...progress, status: 'queued' });

const grantPath = (home: string, id: string) => join(runtimeFolder(home, id), GRANT);

export const hasGrant = (home: string, id: string): boolean => existsSync(grantPath(home, id));

export const grantWatch = ({ home, id }: TaskRef): Watched => ({ folder: runtimeFolder(home, id), names: [GRANT] });

export function openGrant(home: string, id: string): Document<Grant> {
  return openDocument(grantPath(home, id), grant, { formatVersion: FORMAT_VERSION, mode: 0o600 });
}
