// What is Qwen Code's own. The promises that hold for every agent are in shared/qwen.test.ts.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFile } from '../support/sandbox.mjs';
import { LONG_TAIL } from './long-tail.ts';
import { asking, useWorker } from './shared-worker.ts';

/** `own` gives settings to add to the user's, from the scripted model's URL. */
async function useQwen(own, settings) {
  const worker = await useWorker('qwen', { settings });
  const path = join(worker.machine.home, '.qwen', 'settings.json');
  const ownSettings = () => JSON.parse(readFileSync(path, 'utf8'));
  writeFile(path, JSON.stringify({ ...ownSettings(), ...own(worker.model.url) }));
  return { ...worker, ownSettings };
}

const subagent = (more) => ({ tool: 'agent', input: { description: 'Write', prompt: 'Write the file.', ...more } });

test('a task is not done while its subagent works', LONG_TAIL, async () => {
  const { model, agent, run, inProject, content } = await useWorker('qwen', { settings: { max_permission: 'danger' } });
  const subagentSteps = [{ ...agent.write(inProject('a.txt'), 'A\n'), delayMs: 3000 }, { text: 'Written.' }];
  function reply({ body }) {
    const heard = JSON.stringify(body.messages);
    if (!heard.includes('first request')) return subagentSteps.shift();
    if (heard.includes('Written.')) return { text: 'Done.' };
    if (heard.includes('Call it again')) return subagent({ run_in_background: false });
    return { text: 'It is under way.' };
  }
  model.script([subagent(), ...Array(4).fill(reply)]);
  expect(await run('first request', { permission: 'danger' })).toMatchObject({ status: 'completed', result: 'Done.' });
  expect(content('a.txt')).toBe('A\n');
});

test('below danger there is no subagent to edit unasked', async () => {
  const { model, agent, run, calls, inProject, content } = await useWorker('qwen');
  model.script([subagent({ run_in_background: false }), agent.write(inProject('a.txt'), 'A\n')]);
  expect(await run('go', { permission: 'ask' })).toMatchObject(asking('Edit: a.txt'));
  expect(content('a.txt')).toBeUndefined();
  expect(calls()[0].tools.map((tool) => tool.function.name)).not.toContain('agent');
});

test('with its default settings, it makes no request that the task does not count', LONG_TAIL, async () => {
  const { run, resume, calls } = await useQwen(() => ({ memory: {}, ui: {} }), { keep_warm_seconds: 60 });
  const { usage } = await resume(await run('go'), 'again');
  expect([usage.input_tokens, calls().length]).toEqual([200, 2]);
});

test("each model that it lists goes to its own provider, and the user's settings stay", LONG_TAIL, async () => {
  const entry = (id, name, baseUrl) => ({ id, name, baseUrl, envKey: 'OPENAI_API_KEY' });
  const { model, host, run, ownSettings } = await useQwen((url) => ({
    modelProviders: {
      openai: [entry('twin', 'East', `${url}/east`), entry('twin', 'West', `${url}/west`)],
      anthropic: [entry('other', 'Other', url)],
    },
  }));
  const before = ownSettings();
  const [{ models }] = (await host.call('list_models', { agent: 'qwen' })).agents;
  for (const name of ['West', 'Other']) await run('go', { model: models.find((listed) => listed.name === name).id });
  expect(model.requests.map(({ url, body }) => [url.split('?')[0], body.model])).toEqual([
    ['/west/chat/completions', 'twin'],
    ['/v1/messages', 'other'],
  ]);
  expect(ownSettings()).toEqual(before);
});

test('a later turn runs on the model that it names, or not at all', LONG_TAIL, async () => {
  const { calls, run, resume } = await useQwen((url) => ({
    modelProviders: { openai: ['one', 'two'].map((id) => ({ id, baseUrl: url, envKey: 'OPENAI_API_KEY' })) },
  }));
  const task = await run('go', { model: 'one' });
  await resume(task, 'again', { model: 'two' });
  expect((await resume(task, 'again', { model: 'unlisted' })).error.message).toContain('unlisted');
  expect(calls().map(({ model }) => model)).toEqual(['one', 'two']);
});

test("the user's limit on a session's tokens fails the task as context_overflow", LONG_TAIL, async () => {
  const { model, agent, run, inProject } = await useQwen(() => ({ model: { sessionTokenLimit: 50 } }));
  model.script([agent.read(writeFile(inProject('notes.txt'), 'notes'))]);
  expect(await run('go')).toMatchObject({ status: 'failed', error: { code: 'context_overflow' } });
});

test("a prompt that the user's hook blocks fails the task", LONG_TAIL, async () => {
  const hooks = [{ type: 'command', command: 'echo not on a Friday >&2; exit 2' }];
  const { run } = await useQwen(() => ({ hooks: { UserPromptSubmit: [{ hooks }] } }));
  expect(await run('go')).toMatchObject({ status: 'failed', error: { message: expect.stringContaining('Friday') } });
});

test('word that the conversation was compressed is no part of the result', LONG_TAIL, async () => {
  const { model, run, resume, timesHeard } = await useWorker('qwen');
  model.script([{ text: 'walrus tusk '.repeat(20_000), inputTokens: 100_000 }]);
  const task = await run('go');
  model.script([{ text: '<state_snapshot>SUMMED-UP</state_snapshot>', inputTokens: 90_000 }, { text: 'Two.' }]);
  expect(await resume(task, 'again')).toMatchObject({ status: 'completed', result: 'Two.' });
  expect(timesHeard('SUMMED-UP')).toBe(1);
});

test('a turn that its guard against loops stops fails as turn_limit, and can be resumed', LONG_TAIL, async () => {
  const { model, run, resume } = await useWorker('qwen');
  model.script(Array(5).fill({ tool: 'read_file', input: { wrong: true } }));
  const task = await run('go');
  expect(task).toMatchObject({ status: 'failed', error: { code: 'turn_limit', retryable: false } });
  model.script([{ text: 'Out of it.' }]);
  expect(await resume(task, 'Stop reading.')).toMatchObject({ status: 'completed', result: 'Out of it.' });
});
