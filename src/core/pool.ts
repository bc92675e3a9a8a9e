import * as z from 'zod';
import { agentName } from './agent-entry.ts';
import { modelName } from './options.ts';
import { permission } from './permission.ts';

/** What the sender tells a pool worker after the prompt. A message without text means: carry on. */
export const poolMessage = z.object({
  kind: z.enum(['message', 'answer', 'cancel']),
  text: z.string().optional(),
  question_id: z.string().optional(),
  agent: agentName.optional(),
  model: modelName.optional(),
  permission: permission.optional(),
});
export type PoolMessage = z.infer<typeof poolMessage>;

/** A run's settings after those messages. Another agent has other models. */
export function withLaterSettings<T extends Omit<PoolMessage, 'kind'>>(run: T, messages: readonly PoolMessage[]): T {
  const later = { ...run };
  for (const { agent, model, permission } of messages) {
    later.model = model ?? (agent ? undefined : later.model);
    later.agent = agent ?? later.agent;
    later.permission = permission ?? later.permission;
  }
  return later;
}

/**
 * One sending of a task to the queue, stored as `trip`. A task that the queue has lost is sent again, under a new key.
 */
const submission = z.object({
  key: z.string(),
  /** The tree that was sent, and the pool worker's latest that the task's worktree has. */
  base: z.string(),
  tree: z.string(),
  /** How many messages the queue has, how many of them a pool worker has taken, and how many reports were mirrored. */
  sent: z.number(),
  seen: z.number(),
  mirrored: z.number(),
});
export type Submission = z.infer<typeof submission>;

/** The part of a grant that makes it a pool task's. */
export const poolGrant = z.object({
  name: agentName,
  /** A digest of the queue's address, without its password. */
  queue: z.string(),
  /** The arguments that the pool worker resolves by itself, as they were given. */
  asked: z.object({
    agent: agentName.optional(),
    model: modelName.optional(),
    permission: permission.optional(),
    skills: z.array(z.string()).optional(),
  }),
  outbox: z.array(poolMessage).default([]),
  trip: submission.optional(),
  /** Why the queue cannot be reached at present. */
  fault: z.string().optional(),
});
export type PoolGrant = z.infer<typeof poolGrant>;
