import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { errorInfo } from '../core/errors.ts';
import { runOptions } from '../core/options.ts';
import type { Permission } from '../core/permission.ts';
import { poolGrant } from '../core/pool.ts';
import { status } from '../core/status.ts';
import { FORMAT_VERSION, question, taskOrigin } from '../core/task.ts';
import { openDocument } from '../system/document.ts';
import { runtimeFolder } from './layout.ts';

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

/** It stays in the inbox until the worker is known to have had it, so a crash can repeat it but not lose it. */
const inboxMessage = z.object({
  id: z.number(),
  kind: z.enum(['prompt', 'message', 'answer']),
  text: z.string(),
  question: openQuestion.optional(),
});
export type InboxMessage = z.infer<typeof inboxMessage>;

const worktree = z.object({
  /** The user's working tree, its git folder, and the folder in it that the task was given. */
  repo: z.string(),
  repo_git_dir: z.string(),
  source: z.string(),
  path: z.string(),
  git_dir: z.string().optional(),
  branch: z.string(),
  state: z.enum(['planned', 'ready', 'discarded']),
  /** The commit that it starts from. Without one, it starts from what the user has when it is made. */
  start: z.string().optional(),
  /** The commit whose content the user has been given. */
  received: z.string().optional(),
});
export type Worktree = z.infer<typeof worktree>;

const texts = z.record(z.string(), z.string());

/** All that decides what a task runs, with which rights, and which processes are its own. No worker can write it. */
const grant = z.looseObject({
  format_version: z.literal(FORMAT_VERSION),
  ...taskOrigin.shape,
  project: z.string(),
  root: z.string(),
  timeout_seconds: z.number().optional(),
  options: runOptions.loose().default({}),
  /** Of the `mcp_config` as it was when the task was given it. */
  mcp_config_digest: z.string().optional(),
  /** The alias's prompt and the skills. */
  instructions: z.string().optional(),
  read_dirs: z.array(z.string()).optional(),
  /** The run's own variables. A secret is null, and is taken from the environment of whoever starts the runner. */
  env: z.record(z.string(), z.string().nullable()).optional(),
  agent_args: z.array(z.string()).optional(),
  /** For a fork: the checkpoint of the task that it came from. */
  background: z.string().optional(),
  worktree: worktree.optional(),
  pool: poolGrant.optional(),
  verify: z.string().optional(),
  /** The agents that have not yet had their turn. */
  fallback: z.array(z.string()).default([]),
  /** Those of `after` that must still complete before it starts. */
  awaiting: z.array(z.string()).default([]),
  /** 1 for a task that no worker dispatched. `max_depth` is the least that any task above it was under. */
  depth: z.number().default(1),
  max_depth: z.number().optional(),
  /** The task whose place in the queue it may use. */
  sponsor: z.string().optional(),
  /** While it is queued: its ticket, and its caller's variables without the values of secrets. */
  queued: z.object({ ticket: z.string(), env: z.object({ plain: texts, sealed: texts }) }).optional(),
  /** How often since the last start or resume the worker was set to try again, for each cause. */
  corrections: z.object({ output_schema: z.number(), verify: z.number(), retry: z.number() }).partial().default({}),
  status,
  error: errorInfo.optional(),
  /** In `discuss` mode, until the draft is answered. */
  discussing: z.boolean().optional(),
  questions: z.array(openQuestion).default([]),
  questions_asked: z.number().default(0),
  inbox: z.array(inboxMessage).default([]),
  letters_posted: z.number().default(0),
  approved: z
    .object({ once: z.array(z.string()), always: z.array(z.string()) })
    .default(() => ({ once: [], always: [] })),
  session: z
    .object({
      id: z.string(),
      totals: z.record(z.string(), z.number()).optional(),
      /** It was begun outside, and no turn has shown yet that it exists. */
      adopted: z.boolean().optional(),
      /** It is that task's, and is to be forked. */
      of_task: z.string().optional(),
    })
    .optional(),
  /** How many agent processes were started. */
  attempts: z.number().default(0),
  runner: identity.extend({ token: z.string().min(16), children: z.array(identity) }).optional(),
  /** The runner is asked to stop. */
  cancelling: z.boolean().optional(),
});
export type Grant = z.infer<typeof grant>;
type GrantSeed = z.input<typeof grant>;

/** A worker that only drafts an approach may only look. */
export const rightsOf = ({ discussing, permission }: Grant): Permission => (discussing ? 'read_only' : permission);

export const newGrant = (seed: GrantSeed): Grant => grant.parse(seed);

const grantPath = (home: string, id: string) => join(runtimeFolder(home, id), GRANT);

export const hasGrant = (home: string, id: string): boolean => existsSync(grantPath(home, id));

export function openGrant(home: string, id: string) {
  return openDocument(grantPath(home, id), grant, { formatVersion: FORMAT_VERSION, mode: 0o600 });
}
