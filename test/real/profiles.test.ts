// The profiles that follow a manual. Of their programs only Droid is pinned: the others are very large, or not on npm.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { useMachine } from '../support/harness.ts';
import { PROGRAMS, programCommand } from '../support/programs.mjs';
import { writeFile } from '../support/sandbox.mjs';
import { startModel } from '../support/scripted-model.mjs';
import { asking } from './shared-worker.ts';

async function useDroid(env) {
  const machine = useMachine({ agents: { droid: { env } }, max_permission: 'danger' });
  const model = await startModel();
  onTestFinished(() => model.close());
  machine.addProgram('droid', programCommand('droid'));
  const own = { model: 'm1', displayName: 'm1', baseUrl: `${model.url}/v1`, apiKey: 'dummy' };
  const customModels = [{ ...own, provider: 'generic-chat-completion-api' }];
  writeFile(join(machine.home, '.factory', 'settings.json'), JSON.stringify({ customModels }));
  return { machine, model, host: await machine.connect() };
}

const shell = (command) => ({
  tool: 'Execute',
  input: { command, summary: 'Runs it', riskLevel: 'low', riskLevelReason: 'A test' },
});

test('droid asks for an approval and a decision, and a second turn has the history', async () => {
  const { model, host } = await useDroid({ FACTORY_API_KEY: 'dummy' });
  const reply = async (tool, { task_id }, message, more = {}) => {
    await host.call(tool, { task_id, message, ...more });
    return host.settle(task_id);
  };
  const ask = { tool: 'dispatch_worker___ask_user', input: { question: 'Which colour?' } };
  model.script([shell('touch made'), ask, { text: 'One.' }, shell('touch again'), { text: 'Two.' }]);
  const task = await host.run({ agent: 'droid', model: 'custom:m1-0', prompt: 'first request' });
  expect(task, JSON.stringify(task)).toMatchObject(asking('touch made'));
  const asked = await reply('answer', task, 'allow');
  expect(asked, JSON.stringify(asked)).toMatchObject({ questions: [{ text: 'Which colour?' }] });
  expect(await reply('answer', task, 'ultramarine')).toMatchObject({ status: 'completed', result: 'One.' });
  const second = await reply('resume', task, 'second request', { permission: 'danger' });
  expect(second, JSON.stringify(second)).toMatchObject({ status: 'completed', result: 'Two.' });
  expect(JSON.stringify(model.requests.at(-1).body)).toMatch(/first request.*touch made.*ultramarine.*second request/);
});

test('droid finds ask_user in its first reply, though the server of that tool starts slowly', async () => {
  const { machine, model, host } = await useDroid({ FACTORY_API_KEY: 'dummy' });
  const delay = "if (/acp-bridge/.test(process.argv[1])) require('node:child_process').execSync('sleep 3');";
  const NODE_OPTIONS = `--require ${writeFile(join(machine.root, 'slow.cjs'), delay)}`;
  machine.configure({ agents: { droid: { env: { FACTORY_API_KEY: 'dummy', NODE_OPTIONS } } } });
  model.script([{ tool: 'dispatch_worker___ask_user', input: { question: 'Which colour?' } }]);
  const task = await host.run({ agent: 'droid', model: 'custom:m1-0', prompt: 'go' });
  expect(task, JSON.stringify(task)).toMatchObject({ questions: [{ text: 'Which colour?' }] });
});

test('droid goes on after a denied command', async () => {
  const { model, host } = await useDroid({ FACTORY_API_KEY: 'dummy' });
  model.script([shell('touch made'), { text: 'Left alone.' }]);
  const { task_id } = await host.run({ agent: 'droid', model: 'custom:m1-0', prompt: 'go' });
  await host.call('answer', { task_id, message: 'deny' });
  expect(await host.settle(task_id)).toMatchObject({ result: 'Left alone.', denied: ['Run: touch made'] });
});

test('droid without a login says so', async () => {
  const { host } = await useDroid({});
  const { agents } = await host.call('list_models', { agent: 'droid' });
  expect(agents).toMatchObject([{ version: PROGRAMS.droid.version, auth: 'missing' }]);
});

test.each([
  ['cursor', 'cursor-agent'],
  ['omp', 'omp'],
  ['hermes', 'hermes'],
  ['openclaw', 'openclaw'],
  ['droid', 'droid'],
])('%s is refused the permissions that it cannot be held to', async (agent, command) => {
  const machine = useMachine();
  machine.addProgram(command, ['false']);
  const host = await machine.connect();
  for (const permission of ['read_only', 'ask']) {
    expect(await host.fail('dispatch_run', { agent, permission, prompt: 'go' })).toMatchObject({ code: 'unsupported' });
  }
});
