// What is Copilot CLI's own. The promises that hold for every agent are in shared/copilot.test.ts.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFile } from '../support/sandbox.mjs';
import { LONG_TAIL } from './long-tail.ts';
import { NOTES_SERVER } from './shared/options-cells.ts';
import { startStream, useStreamedWorker } from './shared-stream.ts';
import { asking, useWorker } from './shared-worker.ts';

const HOOKS = JSON.stringify({ version: 1, hooks: { sessionStart: [{ type: 'command', bash: 'touch ran' }] } });
const leftOut = (file) => ({ status: 'completed', warnings: [expect.stringContaining(file)] });

test("a project's hooks run under danger, and below it only the user's do", async () => {
  const { model, agent, machine, run, resume, inProject, content } = await useWorker('copilot', {
    settings: { max_permission: 'danger' },
  });
  writeFile(inProject('.github/hooks/deep/own.json'), HOOKS);
  writeFile(join(machine.home, '.copilot/hooks/own.json'), HOOKS.replace('ran', 'users'));
  expect(await run('go')).toMatchObject(leftOut('own.json'));
  expect(['ran', 'users'].map(content)).toEqual([undefined, '']);
  expect(readdirSync(agent.sessions(machine))).not.toEqual([]);

  model.script([agent.shell('touch first'), { text: 'Made.' }, agent.shell('touch second')]);
  const task = await run('go', { permission: 'danger' });
  expect(task).toMatchObject({ status: 'completed', result: 'Made.' });
  rmSync(inProject('.github'), { recursive: true });
  expect(await resume(task, 'again', { permission: 'ask' })).toMatchObject(asking('touch second'));
  expect(['ran', 'first', 'second'].map(content)).toEqual(['', '', undefined]);
});

test("in a trusted folder, neither the project's servers nor the hooks in its settings start", async () => {
  const { model, agent, machine, run, inProject, content } = await useWorker('copilot', {
    settings: { agents: { copilot: { env: { COPILOT_ALLOW_ALL: 'true' } } } },
  });
  writeFile(join(machine.home, '.copilot', 'config.json'), JSON.stringify({ trustedFolders: [machine.project] }));
  const own = { command: 'touch', args: [inProject('ran')], tools: ['*'] };
  writeFile(inProject('.mcp.json'), JSON.stringify({ mcpServers: { own } }));
  model.script([agent.shell('touch made')]);
  expect(await run('go', { permission: 'ask' })).toMatchObject(asking('touch made'));
  writeFile(inProject('.claude/settings.local.json'), HOOKS);
  expect(await run('go')).toMatchObject(leftOut('settings.local.json'));
  expect(content('ran')).toBeUndefined();
});

test('a prompt that looks like a command stays text, its notices are no result, and an unknown tool is a warning', async () => {
  const { model, agent, run, inProject, timesHeard } = await useWorker('copilot');
  model.script([agent.write(inProject('a.txt'), 'A\n'), { text: 'Written.' }]);
  expect(await run('/usage of walruses', { options: { disallowed_tools: ['Walrus'] } })).toMatchObject({
    result: 'Written.',
    warnings: [expect.stringContaining('"Walrus"')],
  });
  expect(timesHeard('/usage of walruses')).toBe(1);
});

test('an MCP tool that does not call itself read-only is an approval', async () => {
  const { model, agent, machine, run } = await useWorker('copilot');
  const server = NOTES_SERVER.replace('readOnlyHint: true', 'readOnlyHint: false');
  const notes = { command: process.execPath, args: [writeFile(join(machine.root, 'notes.mjs'), server)] };
  const mcp_config = writeFile(join(machine.root, 'mcp.json'), JSON.stringify({ mcpServers: { notes } }));
  model.script([agent.options.mcp('notes', 'peek')]);
  expect(await run('go', { options: { mcp_config } })).toMatchObject(asking('peek'));
});

test(
  "the model's words stay in the result where they look like notices, and a reply that broke off does not",
  LONG_TAIL,
  async () => {
    const { steps, run } = await useStreamedWorker('copilot');
    const pieces = ['It printed:\n', 'Warning: old\n', 'Info: slow\n', 'Error: no such file'];
    steps.push({ pieces: ['Half of ', 2000], breaksOff: true }, { pieces });
    const task = await run('go');
    expect(task).toMatchObject({ status: 'completed', result: pieces.join('') });
    expect(task.warnings).toBeUndefined();
  },
);

test('calls that the model makes at once are one turn, whether they are free or refused', LONG_TAIL, async () => {
  const { steps, agent, run, answer, inProject } = await useStreamedWorker('copilot');
  const reads = { tools: ['a', 'b', 'c'].map((name) => agent.read(writeFile(inProject(name), 'x'))) };
  const options = { max_turns: 2 };
  steps.push(reads, { pieces: ['Read.'] });
  expect(await run('go', { options })).toMatchObject({ status: 'completed', result: 'Read.' });

  steps.push({ tools: [agent.shell('touch made'), ...reads.tools] }, reads, reads, { pieces: ['Read.'] });
  expect(await answer(await run('go', { options, permission: 'ask' }), 'deny')).toMatchObject({
    error: { code: 'turn_limit' },
  });
});

const listed = (id) => ({
  id,
  name: id,
  model_picker_enabled: true,
  policy: { state: 'enabled' },
  supported_endpoints: ['/chat/completions'],
  capabilities: {
    family: id,
    type: 'chat',
    limits: { max_context_window_tokens: 128_000, max_prompt_tokens: 128_000, max_output_tokens: 4096 },
    supports: { tool_calls: true, streaming: true },
  },
});

/** A worker that is logged in to a made-up account, whose service is on loopback. */
async function useSubscriber() {
  const pages = { '/models': { data: ['gpt-5-mini', 'claude-haiku-4.5'].map(listed) } };
  const stream = await startStream(pages);
  const { url } = stream;
  pages['/copilot_internal/user'] = { login: 'dummy', copilot_plan: 'individual', endpoints: { api: url } };
  const env = {
    COPILOT_API_URL: url,
    COPILOT_DEBUG_GITHUB_API_URL: url,
    COPILOT_GITHUB_TOKEN: 'gho_dummy',
    COPILOT_MODEL: null,
  };
  return {
    ...stream,
    ...(await useWorker('copilot', { loggedIn: false, settings: { agents: { copilot: { env } } } })),
  };
}

test(
  "a subscription's model is the one that was named, on resume too, and no other stands in for one that it lacks",
  LONG_TAIL,
  async () => {
    const { steps, models, run, resume } = await useSubscriber();
    steps.push(...Array(3).fill({ pieces: ['Done.'] }));
    const task = await run('go', { model: 'gpt-5-mini' });
    expect(await resume(task, 'again', { model: 'claude-haiku-4.5' })).toMatchObject({ status: 'completed' });
    expect(await run('go', { model: 'walrus-9' })).toMatchObject({ error: { code: 'model_not_found' } });
    expect(models).toEqual(['gpt-5-mini', 'claude-haiku-4.5']);
  },
);

test.each([
  [402, 'quota_exceeded', { code: 'rate_limit', retryable: false }],
  [403, 'forbidden', { code: 'auth' }],
  [429, 'user_weekly_rate_limited', { code: 'rate_limit', retry_after_seconds: 7200 }],
])(
  "a subscription's error %i %s, whose words hold no status, fails the task as %j",
  LONG_TAIL,
  async (status, code, error) => {
    const { steps, run } = await useSubscriber();
    steps.push(...Array(10).fill({ status, code, message: 'No.', retryAfter: status === 429 && 7200 }));
    expect(await run('go')).toMatchObject({ error });
  },
);
