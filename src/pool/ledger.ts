// A task's keys in Redis. They are the truth; a BullMQ job only says that somebody should look at them.
import type { Redis } from 'ioredis';
import * as z from 'zod';
import { type PoolMessage, poolMessage } from '../core/pool.ts';
import { decode, POOL_LIMITS, type Report } from './wire.ts';

/** Also the channel on which the task's reports are announced. */
export const headKey = (key: string): string => `dispatch:task:${key}`;
export const packKey = (tree: string): string => `dispatch:tree:${tree}`;
export const workerChannel = (pool: string, name: string): string => `dispatch:worker:${pool}:${name}`;
const messagesKey = (key: string) => `${headKey(key)}:letters`;
const keysOf = (key: string) => [headKey(key), messagesKey(key), `${headKey(key)}:reports`, `${headKey(key)}:lease`];

type Value = string | number | Buffer;
export type Fields = Partial<
  Record<'order' | 'savepoint' | 'tree' | 'files' | 'output' | 'result' | 'busy' | 'cursor', Value>
>;

const PRELUDE = `
local head, messages, reports, lease = unpack(KEYS)
local function get(field) return redis.call('HGET', head, field) end
local function count(field) return tonumber(get(field) or 0) end
local function keep()
  for _, key in ipairs({head, messages, reports, get('pack')}) do redis.call('EXPIRE', key, ${POOL_LIMITS.keepSeconds}) end
end`;

const run = (redis: Redis, script: string, key: string, ...args: Value[]) =>
  redis.eval(PRELUDE + script, 4, ...keysOf(key), ...args);

const pairs = (fields: Fields) => Object.entries(fields).flatMap((pair) => (pair[1] === undefined ? [] : pair));

export async function openTask(redis: Redis, key: string, tree: string, fields: Fields): Promise<void> {
  const script = ` if not get('order') then redis.call('HSET', head, unpack(ARGV)) end keep()`;
  await run(redis, script, key, 'pack', packKey(tree), ...pairs(fields));
}

export const dropTask = (redis: Redis, key: string) => redis.del(...keysOf(key));

/** Adds the messages that follow the first `sent`, each only once. Gives the pool worker that last had the task. */
export async function postMessages(redis: Redis, key: string, sent: number, messages: PoolMessage[]) {
  const script = `
for at = 2, #ARGV do
  if redis.call('LLEN', messages) == ARGV[1] + at - 2 then redis.call('RPUSH', messages, ARGV[at]) end
end
keep()
return get('holder')`;
  const texts = messages.map((message) => JSON.stringify(message));
  return z
    .string()
    .nullable()
    .parse(await run(redis, script, key, sent, ...texts));
}

export async function readMessages(redis: Redis, key: string, from: number): Promise<PoolMessage[]> {
  return (await redis.lrange(messagesKey(key), from, -1)).map((text) => decode(poolMessage, text, 'a message'));
}

export const countMessages = (redis: Redis, key: string): Promise<number> => redis.llen(messagesKey(key));

const REPORTS_AT_ONCE = 50;

/** The reports after the first `from`, and how the task stands at that same moment. */
export async function readReports(redis: Redis, key: string, from: number) {
  const script = `
return {redis.call('EXISTS', head), redis.call('EXISTS', lease), redis.call('LLEN', messages), redis.call('LLEN', reports),
  get('tree'), redis.call('LRANGE', reports, ARGV[1], ARGV[2])}`;
  const reply = z.tuple([z.number(), z.number(), z.number(), z.number(), z.string().nullable(), z.array(z.string())]);
  const [exists, held, messages, total, tree, texts] = reply.parse(
    await run(redis, script, key, from, from + REPORTS_AT_ONCE - 1),
  );
  return { exists: exists > 0, held: held > 0, messages, total, tree, texts };
}

/** One pool worker's hold on a task. `born` is the epoch in which the task's present conversation began. */
export interface Claim {
  key: string;
  token: string;
  leaseMs: number;
  born: number;
  /** How many messages were delivered to that conversation, and up to which of its events was reported. */
  seen: number;
  cursor: number;
  wasBusy: boolean;
  takeovers: number;
  lastHolder: string | null;
}

const CLAIM = `
local token, worker, ttl, kept = unpack(ARGV)
if not get('order') then return 0 end
if get('token') ~= token then
  local left = redis.call('PTTL', lease)
  if left > 0 then return left end
  if count('busy') == 0 and count('seen') >= redis.call('LLEN', messages) then return 0 end
  local epoch = redis.call('HINCRBY', head, 'epoch', 1)
  if get('born') ~= kept then redis.call('HSET', head, 'born', epoch, 'cursor', 0) end
  redis.call('HINCRBY', head, 'claims', 1)
  redis.call('HSET', head, 'token', token, 'last', get('holder') or '', 'holder', worker, 'writes', 0)
end
redis.call('SET', lease, token, 'PX', ttl)
keep()
return {count('born'), count('seen'), count('cursor'), count('busy'), count('claims'), get('last')}`;

/**
 * Takes a task, and so shuts out whoever had it. `kept` is the epoch of the conversation that this pool worker has.
 * Gives 0 where the task needs nobody, and the milliseconds left of the lease where another pool worker has it.
 */
export async function claimTask(
  redis: Redis,
  { key, token, leaseMs }: Pick<Claim, 'key' | 'token' | 'leaseMs'>,
  worker: string,
  kept = 0,
): Promise<Claim | number> {
  const reply = await run(redis, CLAIM, key, token, worker, leaseMs, kept);
  if (typeof reply === 'number') return reply;
  const whole = z.int().min(0);
  const [born, seen, cursor, busy, claims, last] = z
    .tuple([whole, whole, whole, whole, whole, z.string()])
    .parse(reply);
  return {
    key,
    token,
    leaseMs,
    born,
    seen,
    cursor,
    wasBusy: busy > 0,
    takeovers: claims - 1,
    lastHolder: last || null,
  };
}

/** Another pool worker has claimed the task since. */
export class Superseded extends Error {}

export async function renewLease(redis: Redis, { key, token, leaseMs }: Claim): Promise<boolean> {
  const script = ` if get('token') ~= ARGV[1] then return 0 end redis.call('SET', lease, ARGV[1], 'PX', ARGV[2]) return 1`;
  return (await run(redis, script, key, token, leaseMs)) === 1;
}

// The client sends a command again after a lost connection, so each write has a number and counts once.
const WRITE = `
local token, number, report, seen, last = unpack(ARGV)
if get('token') ~= token then return 0 end
if count('writes') >= tonumber(number) then return 1 end
redis.call('RPUSH', reports, report)
redis.call('HSET', head, 'writes', number, 'seen', seen, unpack(ARGV, 6))
if last == '1' then
  redis.call('DEL', lease)
  redis.call('HSET', head, 'claims', 0)
end
keep()
redis.call('PUBLISH', head, '')
return 1`;

/** Gives the one way in which a claim's owner writes. `isLast` lets go of the task. */
export function writerFor(redis: Redis, { key, token }: Claim) {
  let writes = 0;
  return async (report: Report, fields: Fields, isLast: boolean): Promise<void> => {
    const args = [token, ++writes, JSON.stringify(report), report.seen, Number(isLast), ...pairs(fields)];
    if ((await run(redis, WRITE, key, ...args)) !== 1) throw new Superseded();
  };
}
export type Write = ReturnType<typeof writerFor>;
