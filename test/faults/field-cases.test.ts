// Failures that users of similar tools have reported.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.ts';
import { isAlive } from '../../src/system/processes.ts';
import { DISPATCH } from '../support/sandbox.mjs';
import { processIn, WORKERS } from '../support/workers.ts';
import { fakeClaude } from './fake-claude.mjs';
import { useProject } from './project.ts';

function withClaude(onPrompt, more?) {
  const project = useProject();
  fakeClaude(project, onPrompt, more);
  return project;
}

test.each([
  ['reads its input to the end before it replies', 'wc -c | tr -d " "', `${LIMITS.promptBytes}\n`],
  ['never reads its input', 'echo unread', 'unread\n'],
  ['fills standard error before it reads', 'head -c 1000000 /dev/zero >&2; cat > /dev/null; echo read', 'read\n'],
  ['leaves a child that holds its pipes', 'sleep 600 & echo left', 'left\n'],
])('a one-shot agent that %s completes', async (_what, script, result) => {
  const task = await useProject(script).run({ prompt: 'x'.repeat(LIMITS.promptBytes) });
  expect(task).toMatchObject({ status: 'completed', result });
});

test('the id of a long task comes at once, and each default wait returns before a minute has passed', async () => {
  const { start, dispatch, put, rested } = useProject(WORKERS.gated);
  const { task_id } = await start();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  for (let round = 0; round < 2; round++) {
    const returned = vi.fn();
    void dispatch.wait({ task_ids: [task_id] }).then(returned);
    await vi.advanceTimersByTimeAsync(30_000);
    expect(returned).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(25_000);
    expect(returned.mock.calls).toMatchObject([[{ timed_out: true, tasks: [{ status: 'running' }] }]]);
  }
  vi.useRealTimers();
  put('go', '');
  expect((await rested({ task_id })).status).toBe('completed');
});

test('idle_seconds grows while an agent is silent, and falls when it prints', async () => {
  const { start, dispatch, put } = useProject(`echo once; ${WORKERS.gated}; while :; do echo on; sleep 0.1; done`);
  const { task_id } = await start();
  const idle = async () => (await dispatch.inspect({ task_id })).idle_seconds;
  await expect.poll(idle, { interval: 300 }).toBeGreaterThanOrEqual(2);
  put('go', '');
  await expect.poll(idle, { interval: 300 }).toBe(0);
});

test.each(['SIGKILL', 'SIGINT'])("a task outlives %s of its server's whole process group", async (signal) => {
  const { project, env, put, connect } = useProject(WORKERS.gated);
  const server = spawn(process.execPath, [DISPATCH, 'mcp'], { cwd: project, env, detached: true });
  onTestFinished(() => void server.kill('SIGKILL'));
  const send = (message) => server.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
  const hello = { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'test', version: '0' } };
  send({ id: 1, method: 'initialize', params: hello });
  await once(server.stdout, 'data');
  send({ method: 'notifications/initialized' });
  send({ id: 2, method: 'tools/call', params: { name: 'dispatch_run', arguments: { prompt: 'survive' } } });
  const worker = await processIn(join(project, 'pid'));
  process.kill(-server.pid, signal);
  await once(server, 'exit');
  expect(isAlive(worker)).toBe(true);
  put('go', '');
  const host = await connect();
  const { tasks } = await host.call('inspect');
  expect(await host.settle(tasks[0].task_id)).toMatchObject({ status: 'completed', result: 'survive' });
});

test('the session that an agent named just before it crashed is resumed by a new server', async () => {
  const { run, connect } = withClaude(`
    if (!args.some((word) => word.startsWith('--resume'))) process.kill(process.pid, 'SIGKILL');
    await print(result(args.join(' ')))`);
  const { task_id, error } = await run();
  expect(error.code).toBe('agent_crashed');
  const host = await connect();
  await host.call('resume', { task_id });
  expect((await host.settle(task_id)).result).toContain('--resume=session-1');
});

test.each([
  ['rate_limit', `await print(result('API Error: 429 rate limit reached', { is_error: true }))`],
  ['auth', `await print(result('Invalid API key', { is_error: true }))`],
  ['agent_crashed', 'process.exit(0)'],
  ['agent_crashed', `await write('{"type":"result","subtype":"success","result":"half'); process.exit(0)`],
])('an exit with code 0 is %s where the events say so: %s', async (code, onPrompt) => {
  const task = await withClaude(onPrompt).run();
  expect(task).toMatchObject({ status: 'failed', error: { code } });
  expect(task.result).toBeUndefined();
});

test('a prompt of 1 MB and its skill both arrive whole', async () => {
  const { run, put, taskPath } = useProject();
  const body = 'Fold twice. '.repeat(20_000).trim();
  put('.agents/skills/fold/SKILL.md', `---\nname: fold\ndescription: Use when: tests fail\n---\n${body}\n`);
  const prompt = 'é€😀 $& {{prompt}} "\\\n'.repeat(40_000);
  const { task_id } = await run({ prompt, skills: ['fold'] });
  const received = readFileSync(taskPath(task_id, 'output.md'), 'utf8');
  expect(Buffer.byteLength(prompt)).toBeGreaterThan(1e6);
  expect([received.includes(body), received.endsWith(prompt)]).toEqual([true, true]);
});

test('a prompt that looks like a flag, a command, a mention or shell code is sent as it is', async () => {
  const { run } = withClaude('await print(result(JSON.stringify({ prompt, args })))');
  const prompt = '--help\n/usage\nsee @notes.txt\nrun python -m pytest; echo $(id) `id`';
  const sent = JSON.parse((await run({ prompt })).result);
  expect(sent.prompt).toBe(prompt);
  expect(sent.args.join(' ')).not.toMatch(/--help|usage|notes|pytest/);
});

test('a banner, a character split over two writes, U+2028 and CRLF are all read correctly', async () => {
  const { run, events } = withClaude(
    `const line = Buffer.from(JSON.stringify(result('a\\u2028b 😀 c')) + '\\r\\n');
    const middle = line.indexOf('😀') + 2;
    await write(line.subarray(0, middle));
    await sleep(200);
    await write(line.subarray(middle))`,
    { onStart: `await write('Update available!\\n\\n{not json\\n');` },
  );
  const { task_id, result } = await run();
  expect(result).toBe('a\u2028b 😀 c');
  expect(events(task_id)).toContainEqual(expect.objectContaining({ type: 'raw', text: 'Update available!' }));
});

test("under a server with only HOME and PATH, an auth error names that cause, and the config's env mends it", async () => {
  const { from, script, env, project, rested } = useProject();
  for (const name of Object.keys(env)) if (name !== 'HOME' && name !== 'PATH') delete env[name];
  const body = '[ -n "$LOGIN" ] || { echo "Not logged in" >&2; exit 1; }; echo "as $LOGIN"';
  script('worker', body);
  const { task_id, error } = await rested(await from(project).run({ prompt: 'go' }));
  expect(error).toMatchObject({ code: 'auth', hint: expect.stringMatching(/only HOME and PATH.*agents\.worker\.env/) });
  script('worker', body, { env: { LOGIN: 'me' } });
  expect((await rested(await from(project).resume({ task_id }))).result).toBe('as me\n');
});

test('list_models shows that a key overrides the subscription, and the config can unset the key', async () => {
  const { dispatch, env, configure, run } = withClaude('await print(result(Object.keys(account).join()))');
  env.ANTHROPIC_API_KEY = 'dummy-key-123456';
  const source = async () => (await dispatch.models({ agent: 'claude' })).agents[0].auth_source;
  expect(await source()).toBe('ANTHROPIC_API_KEY');
  configure({ agents: { claude: { env: { ANTHROPIC_API_KEY: null } } } });
  expect(await source()).toBe('subscription');
  expect((await run()).result).toBe('subscriptionType');
});

test("a flag that a newer agent rejects fails with the agent's words and its version", async () => {
  const { error } = await withClaude('', {
    onStart: `console.error("unknown option '--print'"); process.exit(2);`,
  }).run();
  expect(error.message).toMatch(/code 2.*unknown option '--print'.*version 9\.8\.7/s);
});
