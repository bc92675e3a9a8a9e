import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { classifyError, parseOutput } from '../../../src/index.ts';
import { useWorker } from '../shared-worker.ts';

const ONE_SHOT = {
  claude: ['-p', '--output-format', 'stream-json', '--verbose', '--permission-mode', 'acceptEdits'],
  codex: ['exec', '--json', '-s', 'workspace-write', '-'],
  pi: ['--mode', 'json'],
};

const SOURCES = {
  async "an attempt's log"({ machine, run, processes }) {
    const { task_id } = await run('go', { options: { allow: ['echo'] } });
    await expect.poll(processes).toEqual([]);
    return readFileSync(machine.taskPath(task_id, 'outputs', 'attempt-000.stdout.log'), 'utf8');
  },
  'a one-shot run': ({ machine }, name) =>
    new Promise((resolve) => {
      const settings = { cwd: machine.project, env: machine.env };
      execFile(join(machine.bin, name), ONE_SHOT[name], settings, (_error, stdout) => resolve(stdout)).stdin.end('go');
    }),
};

describe.each(Object.keys(ONE_SHOT))('%s', (name) => {
  test.each(Object.keys(SOURCES))('%s gives its events, and its result or its error', async (source) => {
    const worker = await useWorker(name);
    const { model, agent, machine, inProject } = worker;
    model.script([agent.shell('echo walrus'), agent.write(inProject('a.txt'), 'A\n'), { text: 'Done.' }]);
    const text = await SOURCES[source](worker, name);
    const { events, ...outcome } = parseOutput(name, text, { cwd: machine.project });
    const of = (type) => events.filter((event) => event.type === type);
    expect(outcome).toEqual({ result: 'Done.' });
    expect(of('session')).toHaveLength(1);
    expect(of('tool_call')).toMatchObject([{ input: 'echo walrus' }, { input: inProject('a.txt') }]);
    expect(of('tool_result')).toMatchObject([{ ok: true, output: expect.stringContaining('walrus') }, { ok: true }]);
    expect(of('file_change')).toMatchObject([{ path: inProject('a.txt') }]);
    expect(of('message')).toMatchObject([{ text: 'Done.' }]);
    expect(of('usage').reduce((sum, usage) => sum + usage.input_tokens, 0)).toBe(300);

    const torn = parseOutput(name, text.slice(0, text.indexOf('Done.')));
    expect([torn.result, torn.error.code]).toEqual([undefined, 'agent_crashed']);

    // A one-shot run retries a 401 for minutes.
    const [error, code] = source === 'a one-shot run' ? ['overflow', 'context_overflow'] : [401, 'auth'];
    model.script([{ error, repeat: true }]);
    const failed = parseOutput(name, await SOURCES[source](worker, name));
    expect([failed.result, failed.error.code]).toEqual([undefined, code]);
  });
});

test("an ACP agent's logs give each turn's events, without the history that it replays", async () => {
  const { model, agent, machine, run, resume, inProject, processes } = await useWorker('qwen');
  model.script([agent.write(inProject('a.txt'), 'A\n'), { text: 'One.' }, { text: 'Two.' }]);
  const task = await run('go');
  await expect.poll(processes).toEqual([]);
  await resume(task, 'again');
  await expect.poll(processes).toEqual([]);
  model.script([{ error: 401, repeat: true }]);
  await resume(task, 'and again');
  await expect.poll(processes).toEqual([]);
  const [first, second, third] = [0, 1, 2].map((attempt) =>
    parseOutput(
      'qwen',
      readFileSync(machine.taskPath(task.task_id, 'outputs', `attempt-00${attempt}.stdout.log`), 'utf8'),
    ),
  );
  expect([first.result, second.result, third.error?.code]).toEqual(['One.', 'Two.', 'auth']);
  expect(first.events).toContainEqual({ type: 'file_change', path: inProject('a.txt') });
  expect(second.events.map(({ type }) => type)).toEqual(['session', 'message', 'usage']);
});

test('plain text is classified, and an agent of no known format is refused', () => {
  expect(parseOutput('pi', 'No API key found\n').error.code).toBe('auth');
  expect(classifyError('429 Too Many Requests, try again in 20s')).toEqual({
    code: 'rate_limit',
    message: '429 Too Many Requests, try again in 20s',
    hint: expect.any(String),
    retryable: true,
    retry_after_seconds: 20,
  });
  expect(() => parseOutput('walrus', '')).toThrow('has no known format');
});
