import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import {
  claimTask,
  headKey,
  openTask,
  postMessages,
  readMessages,
  readReports,
  Superseded,
  writerFor,
} from '../../src/pool/ledger.ts';
import { decode, order } from '../../src/pool/wire.ts';
import { useFleet } from './fleet.ts';

const [key, tree] = ['task-0123abcd', 'a'.repeat(40)];

test('Redis takes writes only from the latest claim, and counts a repeated write or letter once', async () => {
  const redis = new Redis((await useFleet()).redis.url);
  onTestFinished(() => redis.disconnect());
  const claim = (token) => claimTask(redis, { key, token, leaseMs: 600_000 }, token);
  const finish = (held, output) => writerFor(redis, held)({ seen: 0, events: [] }, { output, busy: 0 }, true);
  await openTask(redis, key, tree, { order: '{}', busy: 1 });
  const first = await claim('ash');
  expect(await claim('elm')).toBeGreaterThan(0);
  await redis.del(`${headKey(key)}:lease`);
  const second = await claim('elm');
  expect(second).toMatchObject({ born: 2, takeovers: 1, lastHolder: 'ash' });

  await expect(finish(first, 'early')).rejects.toThrow(Superseded);
  await finish(second, 'newer');
  await finish(second, 'repeated');
  await expect(finish(first, 'late')).rejects.toThrow(Superseded);
  expect([await redis.hget(headKey(key), 'output'), (await readReports(redis, key, 0)).total]).toEqual(['newer', 1]);
  expect(await claim('oak')).toBe(0);

  const letters = [{ kind: 'cancel' }, { kind: 'message' }];
  await postMessages(redis, key, 0, letters.slice(0, 1));
  await postMessages(redis, key, 0, letters);
  expect(await readMessages(redis, key, 0)).toEqual(letters);
});

test("a worker refuses a task that names a path, a program or a variable on the worker's machine", () => {
  const run = { prompt: 'paint', title: 'paint', mode: 'direct', options: {} };
  const read = (more) => () =>
    decode(order, JSON.stringify({ version: 1, tree, folder: 'src', ceiling: 'auto', run, ...more }), 'a task');
  expect(read({})().run).toEqual(run);
  for (const more of [
    { folder: '../elsewhere' },
    { tree: '--help' },
    { run: { ...run, env: { A: 'b' } } },
    { run: { ...run, options: { mcp_config: '{}' } } },
    { run: { ...run, options: { add_dirs: ['..'] } } },
  ]) {
    expect(read(more)).toThrow('cannot accept');
  }
});
