// The relay is the one process that carries a user's tasks to a pool's queue and back. This file starts it on demand.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { loadConfig } from '../../config/load.ts';
import type { PoolGrant } from '../../core/pool.ts';
import { type Grant, openGrant } from '../../store/grant.ts';
import { isTaskId, privateFolder, type TaskRef } from '../../store/layout.ts';
import { openDocument } from '../../system/document.ts';
import { listFolder, writeAtomic } from '../../system/files.ts';
import { withLock } from '../../system/lock.ts';
import { identify, isAlive } from '../../system/processes.ts';
import type { Env } from '../../system/project-paths.ts';
import { watchUntil } from '../../system/watch.ts';
import { spawnDetached } from '../spawn.ts';
import { queueAddress } from './pool-address.ts';

export const relayFolder = (home: string, queue = ''): string => join(home, 'relays', queue);
/** The folder that holds a mark for each task that the relay must look after. */
export const marksFolder = (home: string, queue: string): string => join(relayFolder(home, queue), 'tasks');
export const markedTasks = (home: string, queue: string) => listFolder(marksFolder(home, queue)).filter(isTaskId);

const relayState = z.object({ pid: z.number(), start: z.string(), caught_up: z.boolean().optional() });
export const openRelay = (home: string, queue: string) =>
  openDocument(join(relayFolder(home, queue), 'relay.json'), relayState);
export const withRelayLock = <T>(home: string, queue: string, work: () => T): Promise<T> =>
  withLock(join(relayFolder(home, queue), 'locks'), work);

function liveRelay(home: string, queue: string) {
  const relay = openRelay(home, queue).data;
  return relay && isAlive(relay) ? relay : undefined;
}

/** Has the relay look after a task. */
export function markForRelay({ home, id }: TaskRef, queue: string): void {
  writeAtomic(join(privateFolder(home, 'relays', queue, 'tasks'), id), '');
}

/** The grant of a task that the relay must look after. Nothing for any other task. */
export function markedGrant({ home, id }: Pick<TaskRef, 'home' | 'id'>): (Grant & { pool: PoolGrant }) | undefined {
  const grant = openGrant(home, id).data;
  const pool = grant?.pool;
  return pool && existsSync(join(marksFolder(home, pool.queue), id)) ? { ...grant, pool } : undefined;
}

/**
 * Starts a task's relay unless it runs. False where it does not run and this caller's `queue_url` is not the task's.
 */
export function ensureRelay(ref: TaskRef, { pool, project }: Grant & { pool: PoolGrant }, env: Env): Promise<boolean> {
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

/** Starts the relays that have work and are not running, as after a reboot. */
export async function reviveRelays(home: string, env: Env): Promise<void> {
  for (const queue of listFolder(relayFolder(home))) {
    for (const id of liveRelay(home, queue) ? [] : markedTasks(home, queue)) {
      const grant = markedGrant({ home, id });
      if (grant && (await ensureRelay({ id, home, root: grant.root }, grant, env))) break;
    }
  }
}

const CATCH_UP_MS = 5000;

/** Gives a relay that was only just started a moment to fetch what happened meanwhile. */
export async function catchUp(ref: TaskRef, env: Env): Promise<void> {
  const grant = markedGrant(ref);
  // A relay that cannot start is named in the task's activity, and must not keep the task from being read or cancelled.
  if (!grant || !(await ensureRelay(ref, grant, env).catch(() => false))) return;
  const { queue } = grant.pool;
  const isDone = () => (liveRelay(ref.home, queue) ?? { caught_up: true }).caught_up;
  await watchUntil([{ folder: relayFolder(ref.home, queue) }], isDone, { timeoutMs: CATCH_UP_MS });
}
