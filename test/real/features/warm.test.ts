import { expect, test } from 'vitest';
import { isAlive } from '../../../src/system/processes.ts';
import { useWorker } from '../shared-worker.ts';

async function useWarm(settings = {}) {
  const worker = await useWorker('claude', { settings: { keep_warm_seconds: 200, ...settings } });
  return { ...worker, agentOf: ({ task_id }) => worker.machine.grant(task_id).runner.children.at(-1) };
}

test('a follow-up goes to the same process, and one that died while warm is replaced unseen', async () => {
  const { model, run, resume, agentOf, timesHeard } = await useWarm();
  model.script([{ text: 'One.' }, { text: 'Two.' }, { text: 'Three.' }]);
  const task = await run('first request');
  const agent = agentOf(task);
  expect(await resume(task, 'second request')).toMatchObject({ result: 'Two.', usage: { input_tokens: 200 } });
  expect(agentOf(task)).toEqual(agent);

  process.kill(agent.pid, 'SIGKILL');
  await expect.poll(() => isAlive(agent)).toBe(false);
  const last = await resume(task, 'third request');
  expect(last).toMatchObject({ status: 'completed', result: 'Three.', usage: { input_tokens: 300 } });
  expect(last.warnings).toBeUndefined();
  expect(['first request', 'second request', 'third request'].map(timesHeard)).toEqual([1, 1, 1]);
});

test('only the newest two stay warm, they hold no place, and a follow-up waits for one', async () => {
  const { machine, model, host, run, start, agentOf, processes } = await useWarm({ max_concurrent: 1 });
  const tasks = [];
  const agents = [];
  for (const prompt of ['a', 'b', 'c']) {
    tasks.push(await run(prompt));
    agents.push(agentOf(tasks.at(-1)));
  }
  await expect.poll(() => agents.map(isAlive)).toEqual([false, true, true]);
  machine.script('long', 'sleep 600');
  const long = await start('x', { agent: 'long' });
  const { task_id } = tasks[2];
  model.script([{ text: 'Again.' }]);
  expect(await host.call('resume', { task_id, message: 'more' })).toMatchObject({ status: 'queued' });
  await expect.poll(() => machine.grant(task_id).runner).toBeUndefined();
  expect(isAlive(agents[2])).toBe(false);
  await host.call('cancel', { task_id: long.task_id });
  expect(await host.settle(task_id)).toMatchObject({ result: 'Again.' });
  for (const { task_id } of tasks)
    expect(await host.call('cancel', { task_id })).toMatchObject({ status: 'completed' });
  expect(processes()).toEqual([]);
});

test('a changed model or permission takes effect on a warm task', async () => {
  const { model, agent, run, resume, calls, inProject, content, timesHeard } = await useWarm();
  const task = await run('first request', { model: 'sonnet' });
  await resume(task, 'second request', { model: 'haiku' });
  expect(calls().map((body) => /sonnet|haiku/.exec(body.model)?.[0])).toEqual(['sonnet', 'haiku']);
  model.script([agent.write(inProject('a.txt'), 'x'), { text: 'I may not.' }]);
  const last = await resume(task, 'third request', { permission: 'read_only' });
  expect(last).toMatchObject({ status: 'completed', permission: 'read_only', denied: [expect.any(String)] });
  expect(
    calls()
      .at(-1)
      .tools.map(({ name }) => name),
  ).not.toContain('Write');
  expect([content('a.txt'), timesHeard('first request')]).toEqual([undefined, 1]);
});

test('a warm agent leaves when its time is up', async () => {
  const { run, processes } = await useWarm({ keep_warm_seconds: 1 });
  expect(await run('x')).toMatchObject({ status: 'completed' });
  await expect.poll(processes).toEqual([]);
});
