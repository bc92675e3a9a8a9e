import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { powerOff, useFleet } from './fleet.ts';

const lease = 4;

/** A task that `ash` is halfway through, with `elm` standing by. */
async function useHalfDone(seconds = lease) {
  const fleet = await useFleet();
  const [host, ash] = await Promise.all([fleet.connect(), fleet.addWorker('ash', { lease: seconds })]);
  const id = await host.send('gated');
  await fleet.saved(id, 'by-ash.txt');
  const elm = await fleet.addWorker('elm', { lease: seconds });
  elm.open();
  return { ...fleet, host, ash, elm, id };
}

test('after SIGKILL another worker continues from the checkpoint, and the task says so', async () => {
  const { host, ash, id, completions } = await useHalfDone();
  await ash.kill('SIGKILL');
  const task = await host.settle(id);
  expect(task.result).toMatch(/^by elm in by-ash.txt by-elm.txt.*paint the shed/s);
  expect(task.warnings).toContain(
    'The worker elm took the task over from ash, and continues from its last checkpoint.',
  );
  expect((await host.call('apply', { task_id: id })).files_changed).toEqual(['by-ash.txt', 'by-elm.txt']);
  expect(completions(id)).toBe(1);
});

test('the worker that takes a task over has only what is left of its time, until a resume', async () => {
  const fleet = await useFleet();
  const [host, ash] = await Promise.all([fleet.connect(), fleet.addWorker('ash', { lease })]);
  const id = await host.send('gated', { timeout_seconds: 600 });
  const saved = async () =>
    JSON.parse(await fleet.redis.call('HGET', `dispatch:task:${fleet.sender.grant(id).pool.trip.key}`, 'savepoint'));
  await expect.poll(async () => (await saved())?.spent?.seconds).toBeGreaterThan(4);
  const elm = await fleet.addWorker('elm', { lease });
  await ash.kill('SIGKILL');
  await expect.poll(() => elm.grants()[0]?.status).toBe('running');
  expect(elm.grants()[0].spent.seconds).toBeGreaterThan(4);
  await host.call('cancel', { task_id: id });
  await host.call('resume', { task_id: id });
  await expect.poll(() => elm.grants()[0]).toSatisfy(({ status, spent }) => status === 'running' && !spent);
});

test('a resume that is stored and cannot reach its queue returns the task, with the cause', async () => {
  const { sender, connect, addWorker } = await useFleet();
  const [host] = await Promise.all([connect(), addWorker('ash')]);
  const { task_id } = await host.run('echo');
  const { queue } = sender.grant(task_id).pool;
  await expect.poll(() => existsSync(join(sender.home, '.dispatch', 'relays', queue, 'relay.json'))).toBe(false);
  sender.configure({ queue_url: 'postgres://127.0.0.1/x' });
  const resumed = await host.call('resume', { task_id, message: 'again' });
  expect(resumed).toMatchObject({ status: 'queued', activity: expect.stringContaining('PostgreSQL') });
  expect(await host.call('cancel', { task_id })).toMatchObject({ status: 'cancelled' });
});

test('a frozen worker that returns with a result of its own cannot overwrite the newer one', async () => {
  const { host, ash, id, redis, sender, completions } = await useHalfDone();
  ash.child.kill('SIGSTOP');
  const task = await host.settle(id);
  expect(task.result).toContain('by elm');
  const head = `dispatch:task:${sender.grant(id).pool.trip.key}`;
  const stored = () =>
    Promise.all([redis.call('HMGET', head, 'output', 'tree'), redis.call('LLEN', `${head}:reports`)]);
  const before = await stored();
  ash.open();
  await expect.poll(() => ash.grants()[0].status).toBe('completed');
  ash.child.kill('SIGCONT');
  await ash.says('superseded');
  await expect.poll(() => ash.stored()).toEqual([]);
  expect(await stored()).toEqual(before);
  expect([(await host.inspect(id)).result, completions(id)]).toEqual([task.result, 1]);
});

test('SIGTERM lets the task at hand finish and takes no other, and a question outlives its worker', async () => {
  const { connect, addWorker, becomes } = await useFleet();
  const [host, ash] = await Promise.all([connect(), addWorker('ash')]);
  const [asked, id] = [await host.run('asker'), await host.send('gated')];
  await becomes(id, 'running');
  ash.child.kill('SIGTERM');
  await ash.says('Draining');
  const late = await host.send('echo');
  ash.open();
  expect(await ash.exited).toBe(0);
  expect((await host.settle(id)).result).toContain('by ash');
  expect((await host.inspect(late)).status).toBe('queued');

  await addWorker('elm', { prepare: (machine) => machine.script('asker', 'cat') });
  expect((await host.settle(late)).result).toContain('by elm');
  expect((await host.answer(asked.task_id, 'teal')).result).toMatch(/Which colour\?.*teal/s);
});

test('a second SIGTERM hands the task back to the pool', async () => {
  const { host, ash, id } = await useHalfDone(10);
  ash.child.kill('SIGTERM');
  await ash.says('Draining');
  expect(await ash.kill('SIGTERM')).toBe(0);
  expect(ash.log()).toContain('handed back');
  expect((await host.settle(id)).result).toContain('by elm in by-ash.txt');
});

test('a restart of Redis loses no task, result or answer, and a task that it has forgotten can be resumed', async () => {
  const { connect, addWorker, redis, becomes, completions } = await useFleet();
  const [host, ash] = await Promise.all([connect(), addWorker('ash', { lease, settings: { max_concurrent: 2 } })]);
  const [asked, running] = [(await host.run('asker')).task_id, await host.send('gated')];
  await becomes(running, 'running');
  const waiting = await host.send('echo');
  await redis.stop('SIGKILL');
  await host.call('answer', { task_id: asked, message: 'teal' });
  await expect.poll(async () => (await host.inspect(running)).activity).toContain('cannot be reached');
  ash.open();
  await expect.poll(() => ash.grants().find(({ agent }) => agent === 'gated').status).toBe('completed');
  await redis.start();
  expect((await host.settle(asked)).result).toContain('colour: teal');
  for (const id of [running, waiting]) expect((await host.settle(id)).result).toContain('by ash');
  expect([asked, running, waiting].map(completions)).toEqual([1, 1, 1]);

  await redis.call('FLUSHALL');
  const again = await host.resume(running, 'a second coat', { agent: 'echo' });
  expect(again.result).toMatch(/paint the shed.*a second coat/s);
  expect(again.warnings.join()).toContain('sent to its pool anew');
});

test('a sender that was off finds the result, the files and the question on its first look', async () => {
  const { sender, connect, addWorker, content } = await useFleet();
  const host = await connect();
  const [id, asked] = [await host.send('gated'), await host.send('asker')];
  await powerOff(sender);
  const ash = await addWorker('ash', { settings: { question_timeout_seconds: 0.2 } });
  ash.open();
  await ash.says(`${id}: completed`);
  await ash.says(`${asked}: input_required`);
  expect(sender.grant(id).status).toBe('queued');

  const back = await connect();
  expect(await back.inspect(id)).toMatchObject({ status: 'completed', result: expect.stringContaining('by ash') });
  await back.call('apply', { task_id: id, action: 'apply' });
  expect(content('by-ash.txt')).toBe('ash\n');
  expect((await back.answer(asked, 'teal')).result).toContain('teal');
});
