import type { Redis } from 'ioredis';
import { parseJson } from '../core/parse.ts';
import type { Finding } from '../setup/doctor.ts';
import { queueAddress } from '../tasks/backends/pool-address.ts';
import { type Caller, callerConfig } from '../tasks/caller.ts';
import { connect } from './connection.ts';
import { type Presence, presence } from './wire.ts';

/** Names the key of each pool worker's heartbeat, which expires by itself. */
const ROSTER = 'dispatch:workers';
const heartbeatKey = ({ pool, name }: Pick<Presence, 'pool' | 'name'>) => `dispatch:heartbeat:${pool}:${name}`;

export async function signIn(redis: Redis, worker: Presence, forMs: number): Promise<void> {
  const key = heartbeatKey(worker);
  await redis.multi().set(key, JSON.stringify(worker), 'PX', forMs).sadd(ROSTER, key).exec();
}

export async function signOut(redis: Redis, worker: Pick<Presence, 'pool' | 'name'>): Promise<void> {
  await redis.multi().del(heartbeatKey(worker)).srem(ROSTER, heartbeatKey(worker)).exec();
}

async function listWorkers(redis: Redis): Promise<Presence[]> {
  const keys = (await redis.smembers(ROSTER)).sort();
  const texts = keys.length ? await redis.mget(keys) : [];
  const gone = keys.filter((_key, at) => !texts[at]);
  if (gone.length) await redis.srem(ROSTER, gone);
  return texts.flatMap((text) => parseJson(presence, text ?? '') ?? []);
}

function describeWorker({ pool, name, tasks, places, agents, max_permission, draining }: Presence): Finding {
  const load = `${tasks} of ${places} tasks${draining ? ', draining' : ''}`;
  const message = `${pool}: ${name} (${load}; up to ${max_permission}; ${agents.join(', ') || 'no agent'})`;
  return agents.length ? { status: 'ok', message } : { status: 'warn', message, hint: 'Install an agent there.' };
}

export async function checkQueue(caller: Caller): Promise<Finding[]> {
  const address = queueAddress(callerConfig(caller).queue_url);
  const redis = await connect(address);
  try {
    const findings: Finding[] = [{ status: 'ok', message: `Redis at ${address.shown}` }];
    if (/^aof_enabled:0/m.test(await redis.info('persistence').catch(() => ''))) {
      const message = 'Redis keeps no append-only file, so a restart may lose tasks';
      findings.push({ status: 'warn', message, hint: 'Start it with --appendonly yes.' });
    }
    const workers = (await listWorkers(redis)).map(describeWorker);
    const none: Finding = { status: 'warn', message: 'No worker is running', hint: 'Run: dispatch worker --pool NAME' };
    return [...findings, ...(workers.length ? workers : [none])];
  } finally {
    redis.disconnect();
  }
}
