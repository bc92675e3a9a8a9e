// A server must go on answering while a call waits. Each test shows that by the order of replies, not by their times.
import { existsSync, mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { removeTree } from '../../src/system/files.ts';
import { withLock } from '../../src/system/lock.ts';
import { identify, isAlive } from '../../src/system/processes.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';
import { useQueue } from '../tasks/queue-support.ts';

/** Holds a lock as a stopped process would, until the returned function is called. */
function hold(machine, ...path) {
  const claim = writeFile(
    join(machine.home, '.dispatch', ...path, `${process.pid}.${identify(process.pid).start}.0`),
    '',
  );
  return () => rmSync(claim);
}

/** A server whose debug log tells when a call has begun to wait for a lock. */
async function useWatchedServer(settings = {}) {
  const machine = useQueue(settings);
  const log = join(machine.root, 'server.log');
  const preload = writeFile(
    join(machine.root, 'log.cjs'),
    `console.error = (line) => require('node:fs').appendFileSync(${JSON.stringify(log)}, line + '\\n');`,
  );
  const host = await machine.connect({ env: { DISPATCH_DEBUG: '1', NODE_OPTIONS: `--require ${preload}` } });
  const waitsFor = (...path) =>
    expect
      .poll(() => machine.lines('../server.log').join())
      .toContain(`waiting for ${join(machine.home, '.dispatch', ...path)}`);
  return { machine, host, waitsFor };
}

test.each([
  ['the queue', () => ['queue', 'locks'], 'dispatch_run', () => ({ agent: 'echo', prompt: 'x' })],
  ['the keys', () => ['keys', 'locks'], 'dispatch_run', () => ({ agent: 'echo', prompt: 'x', key: 'k' })],
  ['a task', (id) => ['runtime', id, 'locks'], 'resume', (task_id) => ({ task_id, message: 'x' })],
  ['a task', (id) => ['runtime', id, 'locks'], 'cancel', (task_id) => ({ task_id })],
])(
  'while the lock of %s is held, other calls are answered, and the one that waits goes on after it',
  async (_lock, lockOf, tool, args) => {
    const { machine, host, waitsFor } = await useWatchedServer();
    const { task_id } = await host.run({ agent: 'echo', prompt: 'x' });
    await expect.poll(machine.processes).toEqual([host.pid]);
    rmSync(join(machine.root, 'server.log'));
    const release = hold(machine, ...lockOf(task_id));
    const waiting = host.call(tool, args(task_id));
    await waitsFor(...lockOf(task_id));
    expect(await Promise.race([waiting.then(() => 'the call'), host.client.listTools().then(() => 'the list')])).toBe(
      'the list',
    );
    expect(await host.inspect(task_id)).toMatchObject({ status: 'completed' });
    release();
    expect(await waiting).toHaveProperty('task_id');
  },
);

test("a reader waits neither for the queue's lock nor for that of a task whose runner has died", async () => {
  const machine = useQueue({ max_concurrent: 1 });
  const host = await machine.connect();
  const [held, queued] = [await host.start('held'), await host.start('echo')];
  await machine.started(held);
  const home = join(machine.home, '.dispatch');
  await withLock(join(home, 'queue', 'locks'), () =>
    withLock(join(home, 'runtime', held, 'locks'), async () => {
      const { runner } = machine.grant(held);
      process.kill(runner.pid, 'SIGKILL');
      await expect.poll(() => isAlive(runner)).toBe(false);
      const { tasks } = (await machine.cli(['list', '--json'])).json().data;
      expect(tasks).toMatchObject([
        { task_id: queued, status: 'queued' },
        { task_id: held, status: 'interrupted' },
      ]);
      expect(machine.grant(held).status).toBe('running');
    }),
  );
  expect(await host.settle(queued)).toMatchObject({ status: 'completed' });
  expect(machine.grant(held).status).toBe('interrupted');
});

test('calls of one process get a lock in the order of asking, and one that fails passes it on', async () => {
  const folder = join(useMachine().root, 'lock');
  const order = [];
  const take = (number) =>
    withLock(folder, async () => {
      await new Promise((resolve) => setTimeout(resolve, 5));
      order.push(number);
      if (number === 2) throw new Error('no');
    });
  await Promise.allSettled([0, 1, 2, 3, 4, 5, 6, 7].map(take));
  expect([order, readdirSync(folder)]).toEqual([[0, 1, 2, 3, 4, 5, 6, 7], []]);
});

test('a line that moves outlasts the patience of its callers, and lets other work run', async () => {
  const folder = join(useMachine().root, 'lock');
  const served = [];
  const take = (number) =>
    withLock(
      folder,
      () => {
        if (!number) setImmediate(() => served.push('other work'));
        served.push(number);
        return number < 3 ? undefined : new Promise((resolve) => setTimeout(resolve, 50));
      },
      1000,
    );
  await Promise.all(Array.from({ length: 30 }, (_, number) => take(number)));
  expect(served.slice(0, 3)).toEqual([0, 'other work', 1]);
  expect(served).toHaveLength(31);
});

test("a listing does not wait for a queued task's lock, and status shows what its own nudge started", async () => {
  const machine = useQueue({ max_concurrent: 1 });
  const host = await machine.connect();
  const [, queued] = [await host.start('held'), await host.start('held')];
  const release = hold(machine, 'runtime', queued, 'locks');
  machine.configure({ max_concurrent: 2 });
  const { stderr, json } = await machine.cli(['list', '--json', '--debug']);
  expect(json().data.tasks[0]).toMatchObject({ task_id: queued, status: 'queued' });
  expect(stderr).toContain('stays queued');
  release();
  expect((await machine.cli(['status', queued, '--json'])).json().data.status).toBe('running');
});

test('a large folder is deleted in steps between which other work runs, and no link is followed', async () => {
  const { root, project } = useMachine();
  const [tree, kept] = [join(root, 'tree'), writeFile(join(project, 'kept'), 'mine')];
  mkdirSync(join(tree, 'deep', 'er'), { recursive: true });
  for (let file = 0; file < 2000; file++) writeFileSync(join(tree, 'deep', String(file)), '');
  symlinkSync(project, join(tree, 'link'));
  symlinkSync(project, join(root, 'link'));
  let [turns, isDone] = [0, false];
  const removing = Promise.all([removeTree(tree), removeTree(join(root, 'link'))]).finally(() => {
    isDone = true;
  });
  for (; !isDone; turns++) await new Promise(setImmediate);
  await removing;
  expect([existsSync(tree), existsSync(join(root, 'link')), existsSync(kept)]).toEqual([false, false, true]);
  expect(turns).toBeGreaterThan(20);
});
