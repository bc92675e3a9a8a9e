import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { changeTask } from '../../src/tasks/lifecycle/change.ts';
import { carryEnv, restoreEnv } from '../../src/tasks/queue/carried-env.ts';
import { withQueue } from '../../src/tasks/queue/queue.ts';
import { useQueue } from './queue-support.ts';

test('tasks of all servers and projects start in order of arrival, and hold no process until then', async () => {
  const machine = useQueue({ max_concurrent: 1 });
  const hosts = [await machine.connect(), await machine.connect({ cwd: machine.env.TMPDIR })];
  const ids = [await hosts[0].start('held')];
  for (let n = 1; n <= 4; n++) ids.push(await hosts[n % 2].start('echo'));
  await machine.started(ids[0]);
  expect(await hosts[0].inspect(ids[4])).toMatchObject({ status: 'queued', activity: 'waiting for a place' });
  expect(ids.filter((id) => machine.grant(id).runner)).toEqual([ids[0]]);
  const [cancelled] = ids.splice(2, 1);
  expect(await hosts[0].call('cancel', { task_id: cancelled })).toMatchObject({ status: 'cancelled' });
  await hosts[0].call('resume', { task_id: cancelled });
  for (const { client } of hosts) await client.close();
  machine.release(ids[0]);
  await machine.becomes(cancelled, 'completed');
  expect(machine.lines('started')).toEqual([...ids, cancelled]);
  await expect.poll(machine.processes).toEqual([]);
});

test('a parked task holds no process and no place, and its answer waits in the queue', async () => {
  const machine = useQueue({ max_concurrent: 1, question_timeout_seconds: 0.2 });
  const host = await machine.connect();
  const asker = await host.start('asker');
  await machine.becomes(asker, 'input_required');
  await expect.poll(machine.processes).toEqual([host.pid]);
  const held = await host.start('held');
  expect(await host.call('answer', { task_id: asker, message: 'teal' })).toMatchObject({ status: 'queued' });
  machine.release(held);
  expect(await host.settle(asker)).toMatchObject({ status: 'completed', result: expect.stringContaining('teal') });
});

test("a killed runner's place is freed and its worker ended, with no server and no other task running", async () => {
  const machine = useQueue({ max_concurrent: 1 });
  const host = await machine.connect();
  const [first, second] = [await host.start('held'), await host.start('echo')];
  await machine.started(first);
  await host.client.close();
  process.kill(machine.grant(first).runner.pid, 'SIGKILL');
  await machine.becomes(second, 'completed');
  expect(machine.grant(first).status).toBe('interrupted');
  await expect.poll(machine.processes).toEqual([]);
});

test('a place that is freed while a task is being queued goes to that task', async () => {
  const machine = useQueue({ max_concurrent: 1 });
  const host = await machine.connect();
  const { task_id: late } = await host.run({ agent: 'echo', prompt: 'x' });
  await expect.poll(machine.processes).toEqual([host.pid]);
  const held = await host.start('held');
  await machine.started(held);
  const home = join(machine.home, '.dispatch');
  await withQueue(home, machine.env, (wake) => {
    machine.release(held);
    while (machine.processes().length > 1) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
    return changeTask({ id: late, home, root: join(machine.project, '.dispatch') }, wake);
  });
  expect(machine.grant(late).status).not.toBe('queued');
  await machine.becomes(late, 'completed');
});

test('a queued task that cannot be read keeps its turn, and holds nobody up', async () => {
  const machine = useQueue({ max_concurrent: 1 });
  const host = await machine.connect();
  const [held, newer, last] = [await host.start('held'), await host.start('echo'), await host.start('echo')];
  const grant = machine.grant(newer);
  writeFileSync(machine.grantPath(newer), JSON.stringify({ ...grant, format_version: 2 }));
  machine.release(held);
  await machine.becomes(last, 'completed');
  writeFileSync(machine.grantPath(newer), JSON.stringify(grant));
  expect(await host.settle(newer)).toMatchObject({ status: 'completed' });
});

test('fifty tasks from five servers never exceed the limit, and each runs exactly once', {
  timeout: 400_000,
}, async () => {
  const machine = useQueue({ max_concurrent: 3 });
  const note = (sign) => `echo ${sign}$DISPATCH_TASK_ID >> "$HOME/log"`;
  machine.script('counted', `${note('+')}; until [ -e "$HOME/go" ]; do sleep 0.1; done; sleep 0.05; ${note('-')}`);
  const hosts = await Promise.all(Array.from({ length: 5 }, () => machine.connect()));
  const send = (count) => Promise.all(Array.from({ length: count }, (_, n) => hosts[n % 5].start('counted')));
  const ids = await send(15);
  await expect.poll(() => machine.lines('log').length).toBe(3);
  machine.release('go');
  ids.push(...(await send(35)));
  const left = () => ids.filter((id) => machine.grant(id).status !== 'completed');
  await expect.poll(left, { timeout: 300_000, interval: 500 }).toEqual([]);
  const log = machine.lines('log');
  expect(log.toSorted()).toEqual(ids.flatMap((id) => [`+${id}`, `-${id}`]).sort());
  let running = 0;
  expect(Math.max(...log.map((line) => (line.startsWith('+') ? ++running : --running)))).toBe(3);
});

test("a queued task gets its own caller's variables, no other caller's, and no secret is stored", async () => {
  const machine = useQueue({ max_concurrent: 1 });
  machine.script('shows', `echo "$BASE_URL,$ONLY_FIRST,\${#SHARED_KEY},\${#OWN_KEY},\${#DB_PASS}"`);
  const shared = { SHARED_KEY: 'dummy-shared-key' };
  const first = await machine.connect({
    env: { ...shared, BASE_URL: 'http://first.test', ONLY_FIRST: 'x', OWN_KEY: 'dummy-first-key' },
  });
  const own = { OWN_KEY: 'dummy-second-key', DB_PASS: 'dummypw' };
  const second = await machine.connect({ env: { ...shared, ...own, BASE_URL: 'http://second.test' } });
  const [held, queued] = [await first.start('held'), await second.start('shows')];
  const stored = readdirSync(machine.root, { recursive: true })
    .map((name) => join(machine.root, name))
    .filter((path) => path.includes('.dispatch/') && statSync(path, { throwIfNoEntry: false })?.isFile())
    .filter((path) => path.includes(queued))
    .map((path) => readFileSync(path, 'utf8'))
    .join();
  expect(stored).toContain('http://second.test');
  expect(stored).not.toContain('dummy');
  machine.release(held);
  await machine.becomes(queued, 'completed');
  expect(await second.inspect(queued)).toMatchObject({
    result: 'http://second.test,,16,0,0\n',
    warnings: [expect.stringMatching(/have (OWN_KEY, DB_PASS|DB_PASS, OWN_KEY)\./)],
  });
  await expect.poll(() => machine.grant(queued).runner).toBeUndefined();
  await second.call('resume', { task_id: queued, message: 'again' });
  expect(await second.settle(queued)).toMatchObject({ result: 'http://second.test,,16,16,7\n' });
});

test.each([
  ['API_KEY', 'short'],
  ['MYSQL_PWD', 'short'],
  ['HTTPS_PROXY', 'http://user:dummy@proxy.test'],
  ['DISPATCH_CACHE_URL', 'redis://:dummy@queue.test'],
  ['CHAT_HOOK', 'https://chat.test/services/0123456789abcdefghijklmn'],
  ['ENDPOINT', 'https://api.test/v1?sig=dummy'],
  ['HEADERS', 'x-gateway: dummy-value'],
])('%s is not stored with a queued task, and is named where it cannot be restored', (name, value) => {
  const carried = carryEnv('id', { [name]: value });
  expect(JSON.stringify(carried)).not.toContain(value);
  expect(restoreEnv('id', carried, { [name]: value })).toEqual({ env: { [name]: value }, missing: [] });
  expect(restoreEnv('id', carried, { [name]: 'another' })).toEqual({ env: {}, missing: [name] });
});

test("a short variable that a remote agent's header names is not stored with a queued task", async () => {
  const far = { kind: 'a2a', url: 'http://127.0.0.1:1', headers: { 'X-Team': `id \${TEAM}` } };
  const machine = useQueue({ max_concurrent: 1 });
  machine.configure({ agents: { far } });
  const host = await machine.connect({ env: { TEAM: 'walrus', COLOUR: 'teal' } });
  await host.start('held');
  const { plain, sealed } = machine.grant(await host.start('echo')).queued.env;
  expect([plain.COLOUR, plain.TEAM, sealed.TEAM]).toEqual(['teal', undefined, expect.any(String)]);
});
