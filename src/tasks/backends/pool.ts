// The sender's side of a pool task: messages go into the grant's outbox, and the relay carries them.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { loadConfig } from '../../config/load.ts';
import type { EventOf } from '../../core/events.ts';
import { parseInput } from '../../core/parse.ts';
import { type PoolMessage, poolMessage } from '../../core/pool.ts';
import { isBusy, isFinished } from '../../core/status.ts';
import { GRANT, type Grant, openGrant } from '../../store/grant.ts';
import { isTaskId, privateFolder, runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { type Transaction, transact } from '../../store/transaction.ts';
import { openDocument } from '../../system/document.ts';
import { listFolder, writeAtomic } from '../../system/files.ts';
import { withLock } from '../../system/lock.ts';
import { identify, isAlive } from '../../system/processes.ts';
import type { Env } from '../../system/project-paths.ts';
import { watchUntil } from '../../system/watch.ts';
import { spawnDetached } from '../launch.ts';
import { changeSettings } from '../spec/update.ts';
import { queueAddress } from './pool-address.ts';

export const relayFolder = (home: string, queue = ''): string => join(home, 'relays', queue);
/** It holds a file for each task that the relay must look after. */
export const marksFolder = (home: string, queue: string): string => join(relayFolder(home, queue), 'tasks');
export const markedTasks = (home: string, queue: string) => listFolder(marksFolder(home, queue)).filter(isTaskId);

const relayState = z.object({ pid: z.number(), start: z.string(), caught_up: z.boolean().optional() });
export const openRelay = (home: string, queue: string) =>
  openDocument(join(relayFolder(home, queue), 'relay.json'), relayState);
export const withRelayLock = <T>(home: string, queue: string, work: () => T): T =>
  withLock(join(relayFolder(home, queue), 'locks'), work);

function liveRelay(home: string, queue: string) {
  const relay = openRelay(home, queue).data;
  return relay && isAlive(relay) ? relay : undefined;
}

/** False where none runs and this caller's `queue_url` is not the task's. */
function ensureRelay(ref: TaskRef, { pool, project }: Grant, env: Env): boolean {
  if (!pool) return false;
  return withRelayLock(ref.home, pool.queue, () => {
    if (liveRelay(ref.home, pool.queue)) return true;
    const url = loadConfig({ ...ref, project }, env).queue_url;
    if (!url || queueAddress(url).digest !== pool.queue) return false;
    const { pid } = spawnDetached('relay', ref, { ...env, DISPATCH_RELAY_URL: url });
    const document = openRelay(ref.home, pool.queue);
    document.data = (pid && identify(pid)) || null;
    if (document.data) document.write();
    return true;
  });
}

/** Moves what the inbox of a pool task has gained to its outbox, with `more`, and calls the relay. */
export function postToPool(tx: Transaction, env: Env, ...more: PoolMessage[]): void {
  const { grant, ref } = tx;
  const { pool } = grant;
  if (!pool) return;
  const messages = grant.inbox.flatMap(({ kind, text, question }) =>
    kind === 'prompt' ? [] : [{ kind, text, question_id: question?.question_id }],
  );
  grant.inbox = grant.inbox.filter(({ kind }) => kind === 'prompt');
  pool.outbox.push(...messages, ...more);
  if (grant.queued) return;
  // Before the change takes effect, so that no crash leaves a message that nobody looks for.
  writeAtomic(join(privateFolder(ref.home, 'relays', pool.queue, 'tasks'), ref.id), '');
  if (!ensureRelay(ref, grant, env)) pool.fault = 'queue_url no longer names the queue that has this task.';
}

/** Puts a pool task to work. It is queued until a worker says otherwise, and takes no place on this machine. */
export function sendToPool(tx: Transaction, env: Env, detail: Omit<EventOf<'status'>, 'type' | 'status'>): void {
  const { grant } = tx;
  const wasStopped = isFinished(grant.status);
  const settings = { agent: detail.agent, model: detail.model ?? undefined, permission: detail.permission };
  // The message, if there is one, travels with the settings that it was sent with.
  const text = wasStopped && grant.inbox.at(-1)?.kind === 'message' ? grant.inbox.pop()?.text : undefined;
  tx.become('queued', detail);
  [grant.awaiting, grant.queued] = [[], undefined];
  postToPool(tx, env, ...(wasStopped ? [{ kind: 'message' as const, text, ...settings }] : []));
}

/** The names are the worker's to look up. */
export function changePoolSettings(grant: Grant, given: Pick<PoolMessage, 'agent' | 'model' | 'permission'>) {
  const wanted = parseInput(poolMessage, { ...given, kind: 'message', agent: given.agent || undefined });
  const agent = wanted.agent === grant.agent ? undefined : wanted.agent;
  if (agent) [grant.agent, grant.model] = [agent, undefined];
  const changes = changeSettings(grant, undefined, wanted);
  return agent ? { ...changes, agent, model: changes.model ?? null } : changes;
}

/** Starts the relays that have work and are not running, as after a reboot. */
export function reviveRelays(home: string, env: Env): void {
  for (const queue of listFolder(relayFolder(home))) {
    if (liveRelay(home, queue)) continue;
    markedTasks(home, queue).some((id) => {
      const grant = openGrant(home, id).data;
      return grant && ensureRelay({ id, home, root: grant.root }, grant, env);
    });
  }
}

const CATCH_UP_MS = 5000;

/** Gives a relay that was only just started a moment to fetch what happened meanwhile. */
export async function catchUp(ref: TaskRef, env: Env): Promise<void> {
  const grant = existsSync(relayFolder(ref.home)) ? openGrant(ref.home, ref.id).data : null;
  const queue = grant?.pool?.queue;
  if (!grant || !queue || !existsSync(join(marksFolder(ref.home, queue), ref.id))) return;
  if (!ensureRelay(ref, grant, env)) return;
  const isDone = () => (liveRelay(ref.home, queue) ?? { caught_up: true }).caught_up;
  await watchUntil([{ folder: relayFolder(ref.home, queue) }], isDone, { timeoutMs: CATCH_UP_MS });
}

const CANCEL_WAIT_MS = 15_000;

/** The task is cancelled here at once. A worker that is at it is given a while to confirm. */
export async function cancelOnPool(ref: TaskRef, env: Env): Promise<void> {
  await catchUp(ref, env);
  const wasAtWork = transact(ref, (tx) => {
    const { status, pool, queued } = tx.grant;
    if (isFinished(status)) return false;
    tx.become('cancelled');
    if (!queued) postToPool(tx, env, { kind: 'cancel' });
    return Boolean(pool?.trip) && status !== 'queued';
  });
  if (!wasAtWork) return;
  const outcome = () => {
    const { pool, status = 'cancelled' } = openGrant(ref.home, ref.id).data ?? {};
    if (!pool?.trip || isBusy(status) || (!pool.outbox.length && pool.trip.seen >= pool.trip.sent)) return true;
    return pool.fault ? false : undefined;
  };
  const watched = [{ folder: runtimeFolder(ref.home, ref.id), names: [GRANT] }];
  if (await watchUntil(watched, outcome, { timeoutMs: CANCEL_WAIT_MS })) return;
  transact(ref, (tx) => tx.warn('No worker had confirmed the cancel when the call returned. It stays on its way.'));
}
