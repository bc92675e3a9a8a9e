import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { useAgent } from '../real/shared-worker.ts';
import { writeFile } from '../support/sandbox.mjs';
import { freePort, PASSWORD, useFleet } from './fleet.ts';

test("Claude Code's question and its diff cross between machines, and a follow-up finds its conversation", async () => {
  const { sender, connect, addWorker, content } = await useFleet();
  const prepare = (machine) => useAgent(machine, 'claude');
  const workers = await Promise.all(['ash', 'elm'].map((name) => addWorker(name, { prepare })));
  writeFile(join(sender.project, 'draft.txt'), 'never committed\n');
  for (const { model, agent } of workers.map(({ prepared }) => prepared)) {
    model.script([
      agent.shell('cat draft.txt'),
      agent.ask('Which colour?'),
      agent.write('wall.txt', 'teal'),
      { text: 'Painted.' },
      { text: 'It was teal.' },
    ]);
  }
  const host = await connect();
  const asked = await host.run('claude');
  expect(asked).toMatchObject({ status: 'input_required', pool: 'farm', questions: [{ text: 'Which colour?' }] });
  const { task_id } = asked;
  const done = await host.answer(task_id, 'a deep teal');
  expect(done).toMatchObject({ status: 'completed', result: 'Painted.', files_changed: ['wall.txt'] });
  expect(done.sandbox).toMatch(/^(bubblewrap|seatbelt)$/);
  expect(done.usage.output_tokens).toBeGreaterThan(0);
  expect(sender.events(task_id).filter(({ type }) => type === 'tool_call').length).toBeGreaterThan(1);

  expect(existsSync(join(sender.project, 'wall.txt'))).toBe(false);
  expect((await host.call('apply', { task_id })).diff).toContain('+teal');
  await host.call('apply', { task_id, action: 'apply' });
  expect(content('wall.txt')).toBe('teal');

  const again = await host.resume(task_id, 'which was it?');
  expect(again).toMatchObject({ status: 'completed', result: 'It was teal.' });
  expect(again.warnings).toBeUndefined();
  const [holder, ...others] = workers.filter(({ prepared }) => prepared.calls().length);
  expect(others).toEqual([]);
  for (const text of ['never committed', 'a deep teal']) expect(holder.prepared.timesHeard(text)).toBe(1);
});

test('cancel ends the agent on its worker, and resume, a message, after, key and discard work as they do locally', async () => {
  const { sender, connect, addWorker, becomes, content } = await useFleet();
  const host = await connect();
  const unwanted = await host.send('echo');
  expect(await host.inspect(unwanted)).toMatchObject({ status: 'queued', activity: 'waiting for a worker' });
  expect(await host.call('cancel', { task_id: unwanted })).toMatchObject({ status: 'cancelled' });

  const worker = await addWorker('ash');
  const id = await host.send('gated', { key: 'shed' });
  expect(await host.send('gated', { key: 'shed' })).toBe(id);
  await becomes(id, 'running');
  const cancelled = await host.call('cancel', { task_id: id });
  expect([cancelled.status, cancelled.warnings]).toEqual(['cancelled', undefined]);
  expect(worker.grants().filter(({ runner }) => runner)).toEqual([]);
  expect(worker.grants().find(({ agent }) => agent === 'echo').attempts).toBe(0);

  await host.call('resume', { task_id: id });
  const later = await host.send('echo', { after: [id], prompt: 'then the roof' });
  await host.call('resume', { task_id: id, message: 'mind the door' });
  await expect.poll(() => JSON.stringify(worker.grants())).toContain('mind the door');
  worker.open();
  expect((await host.settle(id)).result).toContain('mind the door');
  expect((await host.settle(later)).result).toMatch(/mind the door.*then the roof/s);

  await host.call('apply', { task_id: id, action: 'discard' });
  writeFile(join(sender.project, 'newer.txt'), '');
  expect((await host.resume(id, 'once more')).result).toContain('newer.txt');
  await host.call('apply', { task_id: id, action: 'apply' });
  expect(content('by-ash.txt')).toBe('ash\n');
  expect(await host.resume(id, 'and you?', { agent: 'echo' })).toMatchObject({ status: 'completed', agent: 'echo' });
});

test("agents, the ceiling and what may verify are the worker's own, whatever the sender and its repository say", async () => {
  const { sender, redis, connect, addWorker } = await useFleet();
  sender.configure({ max_permission: 'danger' });
  const aliases = { critic: { agent: 'echo', prompt: 'Be harsh.' } };
  const worker = await addWorker('ash', { settings: { allow: ['test -e'], aliases } });
  worker.machine.script('json', `cat > /dev/null; echo '{"coats":2}'`);
  const host = await connect();
  writeFile(join(sender.project, '.dispatch', 'config.json'), '{"allow":["touch"],"default":"missing"}');
  writeFile(join(sender.project, 'sub', 'inner.txt'), '');

  const bold = await host.run('echo', { permission: 'danger' });
  expect(bold.error).toMatchObject({ code: 'permission_denied', message: expect.stringContaining('max_permission') });
  expect(await host.resume(bold.task_id, '', { permission: 'auto' })).toMatchObject({ status: 'completed' });
  expect((await host.run('nobody')).error.code).toBe('agent_not_found');
  expect(await host.run('critic')).toMatchObject({
    status: 'completed',
    agent: 'echo',
    result: expect.stringContaining('Be harsh.'),
  });
  const refused = await host.run('echo', { verify: 'touch ran' });
  expect(refused.error.message).toBe('The worker ash does not allow this verify command.');
  const options = { output_schema: { type: 'object' } };
  const checked = await host.run('json', { verify: 'test -e inner.txt', cwd: 'sub', options });
  expect(checked).toMatchObject({ status: 'completed', verify: { ok: true }, result_json: { coats: 2 } });

  const doctor = await sender.cli(['doctor', '--json']);
  const listed = doctor.json().data.checks.filter(({ check }) => check === 'pools');
  expect(listed.map(({ message }) => message)).toEqual([
    expect.stringContaining('Redis at redis://127.0.0.1'),
    expect.stringMatching(/^farm: ash \(\d of 4 tasks; up to auto; .*echo/),
  ]);
  const stored = [sender.root, worker.machine.root].flatMap((root) =>
    readdirSync(root, { recursive: true })
      .filter((path) => path.includes('.dispatch/') && !path.endsWith('home/.dispatch/config.json'))
      .map((path) => join(root, path))
      .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
      .map((path) => readFileSync(path, 'utf8')),
  );
  const shown = await sender.cli(['config', 'get', 'queue_url']);
  expect(redis.url).toContain(PASSWORD);
  expect([...stored, doctor.stdout, shown.stdout, worker.log()].join()).not.toContain(PASSWORD);
});

test('an unreachable queue, a wrong password and what cannot travel are refused, and leave no task', async () => {
  const { sender, redis, connect } = await useFleet();
  const host = await connect();
  expect((await host.refusal({ options: { add_dirs: ['.'], session_id: 'a' } })).message).toContain(
    'add_dirs, session_id',
  );
  expect((await host.refusal({ dry_run: true })).code).toBe('unsupported');
  expect((await host.refusal({ pool: 'a:b' })).code).toBe('invalid_input');
  expect((await host.refusal({ cwd: sender.home })).message).toContain('git repository');
  for (const [queue_url, said] of [
    [`redis://:${PASSWORD}@127.0.0.1:${await freePort()}`, 'cannot be reached'],
    [redis.url.replace(PASSWORD, `${PASSWORD}-not`), 'refused the login'],
    [`postgres://me:${PASSWORD}@127.0.0.1/tasks`, 'pools work only with Redis'],
    [undefined, 'no queue_url'],
  ]) {
    sender.configure({ queue_url });
    const [error, worker] = [await host.refusal(), await sender.cli(['worker', '--pool', 'farm'])];
    expect(worker.code).not.toBe(0);
    for (const text of [JSON.stringify(error), worker.stderr]) {
      expect(text).toContain(said);
      expect(text).not.toContain(PASSWORD);
    }
  }
  writeFile(join(sender.project, '.dispatch', 'config.json'), JSON.stringify({ queue_url: redis.url }));
  expect((await host.refusal()).message).toContain('no queue_url');
  expect((await host.call('inspect', {})).tasks).toEqual([]);
});
