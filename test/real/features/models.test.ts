import { expect, test } from 'vitest';
import { useAgent, useWorker } from '../shared-worker.ts';

test('list_models says which agents can run a model, with its prices', async () => {
  const { machine, host } = await useWorker('codex');
  await useAgent(machine, 'pi');
  const fresh = await machine.connect();
  const priced = { id: 'gpt-5.5', context_window: expect.any(Number), usd_per_mtok: { input: 5, output: 30 } };
  const found = await fresh.call('list_models', { model: 'gpt-5.5' });
  expect(found).toMatchObject({
    model: priced,
    agents: [{ name: 'codex', auth_source: 'MOCK_KEY', models: [priced] }],
  });
  expect((await fresh.call('list_models', { model: 'm2' })).agents).toMatchObject([
    { name: 'pi', models: [{ id: 'mock/m2' }] },
  ]);
  const none = await host.call('list_models', { agent: 'codex', model: 'gpt-5.55' });
  expect(none).toMatchObject({ agents: [], warnings: [expect.stringContaining('Did you mean gpt-5.5')] });
});

test('a short name reaches the model resolved, and an unknown one as it is, with near names', async () => {
  const { run, calls } = await useWorker('pi');
  expect(await run('go', { model: 'RICH' })).toMatchObject({ status: 'completed', model: 'mock/rich' });
  const { warnings } = await run('go', { model: 'mock/m3' });
  expect(warnings).toContainEqual(expect.stringMatching(/does not list.*Did you mean mock\/m1/));
  expect(calls().map(({ model }) => model)).toEqual(['rich', 'm3']);
});

test('tokens without a cost get an estimate, which the command line marks as one', async () => {
  const { machine, run } = await useWorker('codex');
  const { task_id, usage } = await run('go');
  expect(usage).toMatchObject({ input_tokens: 100, output_tokens: 10, cost_usd: null, estimated_cost_usd: 0.0008 });
  expect((await machine.cli(['status', task_id])).stdout).toContain('about $0.0008 (estimated)');
});

test("Claude Code's aliases have prices, and the full id behind one is found and run as it is", async () => {
  const { host, run, calls } = await useWorker('claude');
  const { models } = (await host.call('list_models', { agent: 'claude' })).agents[0];
  const sonnet = models.find(({ id }) => id === 'sonnet');
  expect(sonnet).toMatchObject({
    resolved: expect.stringMatching(/^claude-sonnet-/),
    usd_per_mtok: { input: expect.any(Number) },
  });
  const found = await host.call('list_models', { model: sonnet.resolved });
  expect(found.agents).toMatchObject([{ name: 'claude', models: expect.arrayContaining([sonnet]) }]);
  const task = await run('go', { model: sonnet.resolved });
  expect([task.status, task.warnings ?? [], calls()[0].model]).toEqual(['completed', [], sonnet.resolved]);
});
