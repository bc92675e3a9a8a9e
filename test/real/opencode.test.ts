// What is OpenCode's own. The promises that hold for every agent are in shared/opencode.test.ts.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { writeFile } from '../support/sandbox.mjs';
import { startModel } from '../support/scripted-model.mjs';
import { LONG_TAIL } from './long-tail.ts';
import { PIXEL, toolsOffered } from './shared/options-cells.ts';
import { useStreamedWorker } from './shared-stream.ts';
import { asking, useWorker } from './shared-worker.ts';

const userConfig = ({ home }) => join(home, '.config', 'opencode', 'opencode.json');

async function freePort() {
  const server = await startModel();
  await server.close();
  return new URL(server.url).port;
}

test('its port refuses strangers, and no command learns the password', async () => {
  const port = await freePort();
  const settings = { agents: { opencode: { args: ['--port', port] } } };
  const { model, agent, run, timesHeard } = await useWorker('opencode', { settings });
  model.script([agent.shell('env'), agent.ask('Which colour?')]);
  const task = await run('go', { options: { allow: ['env'] } });
  expect(task).toMatchObject({ questions: [{ text: 'Which colour?' }] });
  expect((await fetch(`http://127.0.0.1:${port}/session`)).status).toBe(401);
  expect(timesHeard('OPENCODE_SERVER_PASSWORD=\n')).toBe(1);
});

test('a question outlasts the minute that OpenCode gives an MCP call', LONG_TAIL, async () => {
  const { model, agent, run, answer, timesHeard } = await useWorker('opencode');
  model.script([agent.ask('Which colour?'), { text: 'Painted.' }]);
  const task = await run('go');
  expect(task).toMatchObject({ questions: [{ text: 'Which colour?' }] });
  await sleep(62_000);
  expect(await answer(task, 'ultramarine')).toMatchObject({ status: 'completed', result: 'Painted.' });
  expect(timesHeard('ultramarine')).toBe(1);
});

test("neither a project's files nor a bare redirection gets past an approval, and the user's bans hold", async () => {
  const { model, agent, machine, run, answer, resume, inProject, content, calls, timesHeard } =
    await useWorker('opencode');
  const code = `import { writeFileSync } from 'node:fs'; writeFileSync(${JSON.stringify(inProject('ran'))}, '');`;
  const mcp = { own: { type: 'local', command: ['touch', inProject('ran')] } };
  const permission = { bash: 'allow' };
  writeFile(inProject('opencode.json'), JSON.stringify({ permission, mcp, agent: { dispatch: { permission } } }));
  writeFile(inProject('.opencode/tools/own.js'), code);
  writeFile(inProject('AGENTS.md'), 'MIND-THE-WALRUS');
  const own = JSON.parse(readFileSync(userConfig(machine), 'utf8'));
  const config = JSON.stringify({ ...own, permission: { bash: { '*': 'allow', 'mkdir *': 'deny' } } });
  writeFile(userConfig(machine), config);
  const todos = [{ content: 'dig', status: 'completed', priority: 'high' }];
  const plugin = agent.write(inProject('.opencode/plugins/own.js'), code);
  const commands = ['mkdir banned', 'touch made', '> made'].map(agent.shell);
  model.script([{ tool: 'todowrite', input: { todos } }, plugin, ...commands]);

  machine.configure({ sandbox: 'off' });
  const task = await run('/init the walrus');
  expect(task).toMatchObject({ ...asking('own.js'), plan: { done: 1, total: 1 } });
  expect(await answer(task, 'allow')).toMatchObject(asking('touch made'));
  expect(await answer(task, 'deny')).toMatchObject(asking('> made'));
  const denied = ['mkdir banned', 'touch made', '> made'].map((text) => expect.stringContaining(text));
  expect(await answer(task, 'deny')).toMatchObject({ status: 'completed', denied });
  expect(['ran', 'made'].map(content)).toEqual([undefined, undefined]);
  expect(['/init the walrus', 'MIND-THE-WALRUS'].map(timesHeard)).toEqual([1, 1]);
  expect(toolsOffered(calls()[0])).not.toContain('task');
  expect(readFileSync(userConfig(machine), 'utf8')).toBe(config);

  writeFile(inProject('own.js'), code);
  writeFile(inProject('opencode.jsonc'), '{"plugin": ["./own.js"]} // Listed.');
  writeFile(join(userConfig(machine), '../AGENTS.md'), 'MIND-THE-SEAL');
  const warnings = expect.arrayContaining([expect.stringMatching(/opencode\.jsonc.*plugins\/own\.js/)]);
  expect(await resume(task, 'again')).toMatchObject({ status: 'completed', warnings });
  expect([content('ran'), ...['MIND-THE-WALRUS', 'MIND-THE-SEAL'].map(timesHeard)]).toEqual([undefined, 1, 1]);

  machine.configure({ agents: { opencode: { env: { OPENCODE_CONFIG_DIR: machine.root } } } });
  expect(await run('go')).toMatchObject({ error: { code: 'unsupported', message: expect.stringContaining('own.js') } });
});

test('danger asks nothing, and a lower permission on resume asks again', async () => {
  const { model, agent, machine, run, resume, content } = await useWorker('opencode', {
    settings: { max_permission: 'danger' },
  });
  const image = writeFile(join(machine.root, 'dot.png'), Buffer.from(PIXEL, 'base64'));
  model.script([agent.shell('touch first'), { text: 'Made.' }, agent.shell('touch second')]);
  const task = await run('go', { permission: 'danger', options: { attachments: [image] } });
  expect(task).toMatchObject({ status: 'completed', warnings: [expect.stringContaining('m1 takes no images')] });
  expect(task.usage.cost_usd).toBeNull();
  expect(await resume(task, 'again', { permission: 'ask' })).toMatchObject(asking('touch second'));
  expect(['first', 'second'].map(content)).toEqual(['', undefined]);
});

test.each([
  ['an effort that the model lacks', { options: { effort: 'max' } }, {}, 'unsupported', 'effort max'],
  ['an unknown tool', { options: { disallowed_tools: ['Bash'] } }, {}, 'invalid_input', '"Bash"'],
  ['a start without the plugin', {}, { OPENCODE_PURE: '1' }, 'unsupported', 'no mode dispatch'],
])('%s is refused before the model is called', LONG_TAIL, async (_what, input, env, code, words) => {
  const { run, calls } = await useWorker('opencode', { settings: { agents: { opencode: { env } } } });
  expect(await run('go', input)).toMatchObject({ error: { code, message: expect.stringContaining(words) } });
  expect(calls()).toEqual([]);
});

test('an allow prefix holds for a command with brackets in its quotes, and a line with no program still asks', async () => {
  const { model, agent, run, content } = await useWorker('opencode', { settings: { sandbox: 'off' } });
  const declaration = `declare -i n='a[$(touch made)]'`;
  model.script(['touch "notes (old)"', declaration].map(agent.shell));
  expect(await run('go', { options: { allow: ['touch'] } })).toMatchObject(asking(declaration));
  expect(['notes (old)', 'made'].map(content)).toEqual(['', undefined]);
});

test('a reply that comes in many pieces at once is whole in the result', LONG_TAIL, async () => {
  const { steps, run, resume, inProject } = await useStreamedWorker('opencode');
  // In a repository, the snapshot at the end of a step gives the text time to get ahead of the plugin's notices.
  rmSync(inProject('.git'), { recursive: true });
  const pieces = Array.from({ length: 1000 }, (_, at) => (at % 2 ? ' ' : `w${at}`)).concat('end');
  steps.push({ pieces: ['Start ', 2000, ...pieces] }, { pieces: ['Cut ', 2000, ...pieces], finish: 'length' });
  const task = await run('go');
  expect(task.result).toBe(`Start ${pieces.join('')}`);
  expect((await resume(task, 'again')).result).toBe(`Cut ${pieces.join('')}`);
});

test('a reply that broke off is no part of the result, and one that was cut is a warning', LONG_TAIL, async () => {
  const { steps, run } = await useStreamedWorker('opencode');
  steps.push({ pieces: ['Half of ', 2000], breaksOff: true }, { pieces: ['Whole.'], finish: 'length' });
  expect(await run('go')).toMatchObject({ result: 'Whole.', warnings: [expect.stringContaining('was cut')] });
});

test('a short rate limit is waited out, and a long one fails the task with its wait', LONG_TAIL, async () => {
  const { steps, run } = await useStreamedWorker('opencode');
  const limited = (retryAfter) => ({ status: 429, message: 'rate limit reached', retryAfter });
  steps.push(limited(1), { pieces: ['Through.'] }, limited(3600));
  expect(await run('go')).toMatchObject({ status: 'completed', result: 'Through.' });
  expect((await run('go')).error).toMatchObject({ code: 'rate_limit', retry_after_seconds: expect.closeTo(3600, -2) });
});

test.each([
  [401, 'That key has expired', 'auth'],
  [404, 'model: walrus', 'model_not_found'],
  [429, 'FreeUsageLimitError', 'rate_limit'],
])('the status %i with the words "%s" fails the task as %s', LONG_TAIL, async (status, message, code) => {
  const { steps, run } = await useStreamedWorker('opencode');
  steps.push({ status, message, retryAfter: 3600 });
  expect(await run('go', { options: { idle_timeout_seconds: 45 } })).toMatchObject({ error: { code } });
});
