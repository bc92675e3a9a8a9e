// The relay's way out: a task with its files, and then its messages.

import { relative } from 'node:path';
import { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { DispatchError } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { parseInput } from '../core/parse.ts';
import { type PoolGrant, type PoolMessage, type Submission, withLaterSettings } from '../core/pool.ts';
import { keptArguments } from '../core/preset.ts';
import type { Worktree } from '../core/worktree.ts';
import { type Checkout, gitIn } from '../git/checkout.ts';
import { snapshot } from '../git/snapshot.ts';
import { taskCheckout, userCheckout } from '../git/worktree.ts';
import type { Grant } from '../store/grant.ts';
import type { TaskRef } from '../store/layout.ts';
import { readTaskFile } from '../store/task-files.ts';
import { sha256 } from '../system/hash.ts';
import { renderPrompt } from '../system/prompts.ts';
import { changeTask } from '../tasks/lifecycle/change.ts';
import { earlierResults } from '../tasks/queue/dependencies.ts';
import { makeWorktree } from '../tasks/worktree/origin.ts';
import { JOB_PREFIX } from './connection.ts';
import { dropTask, openTask, packKey, postMessages, workerChannel } from './ledger.ts';
import { packTree } from './packs.ts';
import { savepointOf } from './savepoint.ts';
import { type Order, order, POOL_LIMITS } from './wire.ts';

export type PoolTask = Grant & { pool: PoolGrant; worktree: Worktree };
export const isPoolTask = (grant?: Grant | null): grant is PoolTask => Boolean(grant?.pool && grant.worktree);

const queues = new WeakMap<Redis, Map<string, Queue>>();

async function addJob(redis: Redis, pool: string, key: string, messages: number, delay = 0): Promise<void> {
  const known = queues.get(redis) ?? new Map<string, Queue>();
  const queue = known.get(pool) ?? new Queue(pool, { connection: redis, prefix: JOB_PREFIX }).on('error', () => {});
  queues.set(redis, known.set(pool, queue));
  const retries = { attempts: 100, backoff: { type: 'fixed', delay: 5000 } };
  const options = { jobId: `${key}-${messages}`, delay, removeOnComplete: true, removeOnFail: true, ...retries };
  await queue.add('task', { key }, options);
}

/** The task's worktree on this machine. It is made only once there is something to put into it. */
export async function ownCheckout(ref: TaskRef, grant: PoolTask): Promise<Checkout> {
  const existing = taskCheckout(grant.worktree, process.env);
  if (existing) return existing;
  const worktree = await makeWorktree(ref, grant.worktree, process.env, true);
  await changeTask(ref, (tx) => {
    tx.grant.worktree = worktree;
  });
  const made = taskCheckout(worktree, process.env);
  if (!made) throw new DispatchError('storage_error', `The worktree ${worktree.path} is gone.`, 'Call resume.');
  return made;
}

async function sendFiles(redis: Redis, ref: TaskRef, grant: PoolTask): Promise<string> {
  const { state, start, received } = grant.worktree;
  const isUntouched = state === 'planned' && start;
  const checkout = isUntouched ? userCheckout(grant.worktree, process.env) : await ownCheckout(ref, grant);
  const tree = isUntouched
    ? (await gitIn(checkout)(['rev-parse', `${start}^{tree}`])).trim()
    : await snapshot(checkout, { earlier: received });
  if (!(await redis.expire(packKey(tree), POOL_LIMITS.keepSeconds))) {
    await redis.set(packKey(tree), await packTree(checkout, tree), 'EX', POOL_LIMITS.keepSeconds);
  }
  return tree;
}

function orderOf(ref: TaskRef, grant: PoolTask, tree: string): Order {
  const { title, tags, mode, worktree, after } = grant;
  // An empty list would beat that of the pool worker's alias.
  const fallback = grant.fallback.length ? grant.fallback : undefined;
  const request =
    grant.inbox.find(({ kind }) => kind === 'prompt')?.text ?? readTaskFile(ref, 'prompt.md', LIMITS.promptBytes);
  const earlier = after && renderPrompt('worker/earlier-results', { results: earlierResults(ref.home, after) });
  const prompt = [earlier, request || title].filter(Boolean).join('\n\n');
  // The text of the attachments is in the prompt.
  const { attachments: _attachments, ...own } = grant.options;
  const options = Object.fromEntries(Object.entries(own).filter(([, value]) => !Array.isArray(value) || value.length));
  const run = { ...keptArguments.parse(grant), ...grant.pool.asked, prompt, title, tags, mode, fallback, options };
  const folder = relative(worktree.repo, worktree.source);
  return parseInput(order, { version: 1, tree, folder, ceiling: grant.permission, run });
}

/** A new conversation has no question open, so an answer reaches it in the checkpoint, and only wakes it. */
const forNewSubmission = (message: PoolMessage): PoolMessage =>
  message.kind === 'answer' ? { kind: 'message' } : message;

function noteSent(ref: TaskRef, submission: Submission, count: number): Promise<void> {
  return changeTask(ref, ({ grant }) => {
    if (!grant.pool) return;
    grant.pool.asked = withLaterSettings(grant.pool.asked, grant.pool.outbox.splice(0, count));
    grant.pool.trip = { ...submission, sent: submission.sent + count };
    grant.pool.fault = undefined;
    grant.inbox = [];
  });
}

/** Puts a task into the queue. A task that was there before starts from what this machine knows of it. */
export async function submit(redis: Redis, ref: TaskRef, grant: PoolTask): Promise<void> {
  const { name, outbox, trip: earlier } = grant.pool;
  const tree = await sendFiles(redis, ref, grant);
  // The key is the same on each try, so that a relay that dies halfway sends no second copy.
  const key = `${ref.id}-${sha256(earlier?.key ?? ref.home).slice(0, 8)}`;
  const texts = outbox.flatMap(({ kind, text }) => (kind === 'message' && text ? [text] : []));
  // Only the pool worker knew whether the draft was answered, so the next one drafts again before it may edit.
  const discussing = grant.mode === 'discuss' || undefined;
  const stopped = { status: 'interrupted', questions: [], discussing };
  const savepoint = earlier && JSON.stringify({ ...savepointOf(ref, grant, 0, texts), ...stopped });
  await openTask(redis, key, tree, { order: JSON.stringify(orderOf(ref, grant, tree)), savepoint, busy: 1 });
  if (outbox.length) await postMessages(redis, key, 0, outbox.map(forNewSubmission));
  if (earlier) await dropTask(redis, earlier.key);
  await addJob(redis, name, key, outbox.length);
  if (earlier)
    await changeTask(ref, (tx) => tx.warn('The task was sent to its pool anew, and continues from a checkpoint.'));
  await noteSent(ref, { key, base: tree, tree, sent: 0, seen: 0, mirrored: 0 }, outbox.length);
}

/** The pool worker that last had the task is told at once. If it listens, the rest of the pool hears a little later. */
export async function sendMessages(
  redis: Redis,
  ref: TaskRef,
  { name, outbox }: PoolGrant,
  submission: Submission,
): Promise<void> {
  const holder = await postMessages(redis, submission.key, submission.sent, outbox);
  const isHeard = holder && (await redis.publish(workerChannel(name, holder), submission.key)) > 0;
  await addJob(redis, name, submission.key, submission.sent + outbox.length, isHeard ? POOL_LIMITS.preferenceMs : 0);
  await noteSent(ref, submission, outbox.length);
}
