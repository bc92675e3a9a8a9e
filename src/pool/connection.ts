import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { DispatchError, messageOf } from '../core/errors.ts';
import type { QueueAddress } from '../tasks/backends/pool-address.ts';

const CONNECT_MS = 4000;
/** Long enough for the largest pack on a slow line. */
const COMMAND_MS = 120_000;

export const JOB_PREFIX = 'dispatch:jobs';

export function unreachable({ shown }: QueueAddress, cause: unknown): DispatchError {
  const reason = messageOf(cause) || 'the connection was refused';
  if (/^(?:NOAUTH|WRONGPASS|NOPERM)/.test(reason)) {
    const hint = 'Correct the user and the password in queue_url.';
    return new DispatchError('auth', `The queue at ${shown} refused the login: ${reason}`, hint);
  }
  const hint = 'Start Redis, or correct queue_url, and try again.';
  const message = `The queue at ${shown} cannot be reached: ${reason}`;
  return new DispatchError('storage_error', message, hint, { retryable: true });
}

/** A connection to a machine that has vanished looks open until something is sent. */
export function answers(redis: Redis): Promise<boolean> {
  const pong = redis.ping().then(Boolean, () => false);
  return Promise.race([pong, sleep(CONNECT_MS, false, { ref: false })]);
}

/**
 * Connects, or fails within seconds. A `patient` connection then outlasts an outage, and holds its commands back
 * meanwhile. Any other ends with the first fault.
 */
export async function connect(address: QueueAddress, patient = false): Promise<Redis> {
  let wasReady = false;
  const redis = new Redis(address.url, {
    lazyConnect: true,
    maxRetriesPerRequest: null,
    keepAlive: 10_000,
    commandTimeout: patient ? undefined : COMMAND_MS,
    retryStrategy: (times) => (patient && wasReady ? Math.min(times * 200, 2000) : null),
  });
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer in ${CONNECT_MS / 1000} seconds`)), CONNECT_MS);
      redis.on('error', reject).connect().then(resolve, reject);
    });
    wasReady = true;
    return redis;
  } catch (error) {
    redis.disconnect();
    throw unreachable(address, error);
  } finally {
    clearTimeout(timer);
  }
}
