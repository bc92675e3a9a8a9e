// What a local task can do, done on a pool.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addSkill } from '../mcp/skills-samples.ts';
import { asking, useAgent } from '../real/shared-worker.ts';
import { writeFile } from '../support/sandbox.mjs';
import { useFleet } from './fleet.ts';

const withClaude = { prepare: (machine) => useAgent(machine, 'claude') };

/** Without a sandbox, each writing command needs an approval. */
const unconfined = { ...withClaude, settings: { sandbox: 'off' } };

test('approvals are decided on the sender, and hold on the next worker until the permission changes', async () => {
  const { sender, connect, addWorker } = await useFleet();
  const [host, ash] = await Promise.all([connect(), addWorker('ash', unconfined)]);
  const { shell } = ash.prepared.agent;
  const [raze, coat, trim] = ['rm -r shed', 'echo teal >> wall.txt', 'echo white >> trim.txt'].map(shell);
  ash.prepared.model.script([raze, coat, coat, trim]);
  const { task_id, ...first } = await host.run('claude');
  expect(first).toMatchObject(asking('rm -r shed'));
  expect(await host.fail('answer', { task_id, message: 'why not' })).toMatchObject({ code: 'invalid_input' });
  expect(await host.answer(task_id, 'deny keep the shed')).toMatchObject(asking('wall.txt'));
  expect(ash.prepared.timesHeard('keep the shed')).toBe(1);
  expect(await host.answer(task_id, 'always')).toMatchObject({ ...asking('trim.txt'), denied: ['Run: rm -r shed'] });
  await ash.kill('SIGTERM');

  const elm = await addWorker('elm', unconfined);
  elm.prepared.model.script([trim, coat, { text: 'Painted.' }]);
  expect(await host.answer(task_id, 'allow')).toMatchObject({ status: 'completed', result: 'Painted.' });
  expect((await host.call('apply', { task_id })).diff).toMatch(/\+white\n[^+].*(\+teal\n){3}$/s);
  expect(sender.events(task_id).filter(({ type, denied }) => type === 'warning' && denied)).toHaveLength(1);
  await elm.kill('SIGTERM');

  (await addWorker('oak', unconfined)).prepared.model.script([coat]);
  expect(await host.resume(task_id, 'once more', { permission: 'ask' })).toMatchObject(asking('wall.txt'));
});

test('in discuss mode nothing is edited until the draft is answered, whichever worker gets the answer', async () => {
  const { connect, addWorker } = await useFleet();
  const [host, ash] = await Promise.all([connect(), addWorker('ash', withClaude)]);
  const { write } = ash.prepared.agent;
  ash.prepared.model.script([write('early.txt', 'x'), { text: 'I would use teal.' }]);
  const { task_id, questions } = await host.run('claude', { mode: 'discuss' });
  expect(questions).toMatchObject([{ kind: 'question', text: 'I would use teal.' }]);
  await ash.kill('SIGTERM');

  const { model, timesHeard } = (await addWorker('elm', withClaude)).prepared;
  model.script([write('agreed.txt', 'x'), { text: 'Painted.' }]);
  expect(await host.answer(task_id, 'Yes, two coats')).toMatchObject({ status: 'completed', result: 'Painted.' });
  expect((await host.call('apply', { task_id })).files_changed).toEqual(['agreed.txt']);
  for (const text of ['paint the shed', 'I would use teal.', 'two coats']) expect(timesHeard(text)).toBeGreaterThan(0);
});

test("in plan mode each step comes back with its files, and the next worker has the plan's ticks", async () => {
  const { sender, connect, addWorker, becomes, saved } = await useFleet();
  const plan = '"$DISPATCH_TASK_DIR/plan.md"';
  const sands = `until [ -e "$HOME/gate" ]; do sleep 0.1; done
touch sanded.txt; printf '%s\\n' '- [x] sand' '- [ ] paint' > ${plan}; sleep 600`;
  // So long a lease that no checkpoint falls due by itself.
  const ash = await addWorker('ash', { lease: 3600, prepare: (machine) => machine.script('painter', sands) });
  const host = await connect();
  const id = await host.send('painter', { mode: 'plan', prompt: '- [ ] sand\n- [ ] paint\n' });
  await becomes(id, 'running');
  await expect.poll(() => host.inspect(id)).toMatchObject({ plan: { done: 0, total: 2, current: 'sand' } });
  ash.open();
  await expect.poll(() => host.inspect(id)).toMatchObject({ plan: { done: 1, total: 2, current: 'paint' } });
  expect(readFileSync(sender.taskPath(id, 'plan.md'), 'utf8')).toBe('- [x] sand\n- [ ] paint\n');
  await saved(id, 'sanded.txt');
  ash.child.kill('SIGTERM');
  await ash.says('Draining');
  await ash.kill('SIGTERM');

  const paints = `cat ${plan}; printf '%s\\n' '- [x] sand' '- [x] paint' > ${plan}`;
  await addWorker('elm', { prepare: (machine) => machine.script('painter', paints) });
  expect(await host.settle(id)).toMatchObject({ result: '- [x] sand\n- [ ] paint\n', plan: { done: 2, total: 2 } });
});

test("the sender's hooks run once for each question, completion and failure, and so do the worker's", async () => {
  const { sender, connect, addWorker } = await useFleet();
  const note = 'cat >> "$HOME/heard"';
  const hooks = { input_required: note, completed: note, failed: note };
  sender.configure({ hooks });
  const ash = await addWorker('ash', { settings: { hooks }, prepare: (machine) => machine.script('broken', 'exit 3') });
  const heard = ({ home }) =>
    (existsSync(join(home, 'heard')) ? readFileSync(join(home, 'heard'), 'utf8').trim().split('\n') : [])
      .map((line) => JSON.parse(line))
      .toSorted((a, b) => a.updated_at.localeCompare(b.updated_at));
  const host = await connect();
  await host.answer((await host.run('asker')).task_id, 'teal');
  await host.run('broken');
  for (const machine of [sender, ash.machine]) {
    await expect
      .poll(() => heard(machine))
      .toMatchObject([
        { status: 'input_required', questions: [{ text: 'Which colour?' }] },
        { status: 'completed', result: 'colour: teal\n' },
        { status: 'failed', error: { code: 'agent_crashed' } },
      ]);
  }
});

test("skills are the worker's or the repository's, and a fallback takes over there", async () => {
  const { sender, connect, addWorker } = await useFleet();
  const ash = await addWorker('ash', { settings: { aliases: { careful: { agent: 'limited', fallback: ['echo'] } } } });
  ash.machine.script('limited', 'echo "429 Too Many Requests: rate limit" >&2; exit 1');
  addSkill({ project: ash.machine.home }, 'sanding');
  addSkill({ project: sender.home }, 'private');
  addSkill(sender, 'priming');
  const host = await connect();
  const { result } = await host.run('echo', { skills: ['sanding', 'priming'] });
  expect(result).toMatch(/Body of sanding.*Body of priming/s);
  expect((await host.run('echo', { skills: ['private'] })).error.code).toBe('skill_not_found');

  expect(await host.run('limited', { fallback: ['codex', 'echo'] })).toMatchObject({
    status: 'completed',
    agent: 'echo',
    warnings: expect.arrayContaining([expect.stringContaining('limited failed with rate_limit, and echo took over')]),
  });
  expect(await host.run('codex', { fallback: ['echo'] })).toMatchObject({ status: 'completed', agent: 'echo' });
  expect(await host.run('careful')).toMatchObject({ status: 'completed', agent: 'echo' });
  expect((await host.run('codex')).error.code).toBe('agent_not_installed');
});

test('a text attachment travels in the prompt, and a fork and a new check are refused', async () => {
  const { sender, connect, addWorker } = await useFleet();
  const [host] = await Promise.all([connect(), addWorker('ash')]);
  const attachments = [writeFile(join(sender.home, 'swatch.txt'), 'deep teal')];
  const { task_id, result } = await host.run('echo', { options: { attachments } });
  expect(result).toContain('deep teal');
  expect(await host.fail('resume', { task_id, message: 'again', fork: true })).toMatchObject({ code: 'unsupported' });
  expect(await host.fail('resume', { task_id, verify: 'true' })).toMatchObject({ code: 'unsupported' });
});

test('an answer that comes after its question has closed leaves the result standing', async () => {
  const { redis, connect, addWorker } = await useFleet();
  const [host, ash] = await Promise.all([connect(), addWorker('ash')]);
  const { task_id } = await host.run('asker');
  await redis.stop('SIGTERM');
  await ash.machine.cli(['answer', ash.stored()[0], 'red']);
  await expect.poll(() => ash.grants()[0].status).toBe('completed');
  await host.call('answer', { task_id, message: 'teal' });
  await redis.start();
  expect(await host.settle(task_id)).toMatchObject({
    status: 'completed',
    result: 'colour: red\n',
    warnings: [expect.stringContaining('refused the answer')],
  });
});
