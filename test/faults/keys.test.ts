import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { processTable } from '../../src/system/process-table.ts';
import { redact, secretsOf } from '../../src/system/secrets.ts';
import { filesHolding } from '../support/files.ts';
import { writeFile } from '../support/sandbox.mjs';
import { WORKERS } from '../support/workers.ts';
import { fakeClaude } from './fake-claude.mjs';
import { useProject } from './project.ts';

/** Each dummy key ends in this, so that a part of one shows too. */
const TELL = 'LEAKED';
const key = (name) => `dummy-${name}-0123456789abcdef-${TELL}`;

/** The files that dispatch wrote and that hold a key. The config is the user's own. */
const leaks = ({ project, home }) =>
  [project, home]
    .map((folder) => join(folder, '.dispatch'))
    .flatMap((store) => filesHolding(store, TELL).filter((path) => path !== join(store, 'config.json')));

test('keys from the host, the config and the run reach the worker, and no file, result or command line', async () => {
  const machine = useProject(undefined, { trace: true });
  const { env, configure, script, start, put, rested, home, project } = machine;
  env.HOST_TOKEN = key('host');
  env.UNSET_KEY = key('unset');
  configure({ agents: { codex: { env: { OTHER_API_KEY: key('other') } } } });
  const body = `env > given; env; env >&2; cat ~/.dispatch/config.json; echo ${key('unset')}; ${WORKERS.gated}`;
  script('worker', body, { env: { CONFIG_SECRET: key('config'), UNSET_KEY: null } });
  const own = { RUN_KEY: key('run'), HARMLESS_NAME: `sk-${key('form')}`, DB: `postgres://me:${key('url')}@db/x` };
  const { task_id } = await start({ env: own, verify: 'env' });
  expect(readFileSync(join(project, 'given'), 'utf8').split(TELL)).toHaveLength(6);
  const processes = processTable()
    .all('HOME')
    .filter(({ value }) => value === home);
  expect(processes.length).toBeGreaterThanOrEqual(2);
  expect(JSON.stringify(processes.map(({ pid }) => processTable().describe(pid)))).not.toContain(TELL);
  put('go', '');
  const task = await rested({ task_id });
  expect(task.result).toContain('RUN_KEY=[redacted]');
  expect(JSON.stringify([task, await machine.dispatch.dryRun({ prompt: 'go', env: own })])).not.toContain(TELL);
  expect(leaks(machine)).toEqual([]);
});

test("a queued task's keys are not stored while it waits", async () => {
  const machine = useProject(WORKERS.gated, { max_concurrent: 1 });
  machine.env.HOST_TOKEN = key('host');
  await machine.start();
  const env = { RUN_KEY: key('run'), OPAQUE: `https://host/v1?api_key=${key('query')}` };
  expect((await machine.dispatch.run({ prompt: 'go', env })).status).toBe('queued');
  expect(leaks(machine)).toEqual([]);
});

test('a key that an agent echoes stays out of events, questions, the result and the checkpoint', async () => {
  const machine = useProject(undefined, { question_timeout_seconds: 0.1 });
  const servers = { docs: { url: 'http://127.0.0.1:1/mcp', headers: { Authorization: `Bearer ${key('header')}` } } };
  const mcp_config = writeFile(join(machine.root, 'mcp.json'), JSON.stringify({ mcpServers: servers }));
  const onPrompt = `const said = 'use ' + process.env.MY_KEY + ' or ${key('header')}';
    writeFileSync('arguments', args.join(' '));
    const call = { type: 'tool_use', id: 't1', name: 'Bash', input: { command: said } };
    await print({ type: 'assistant', message: { content: [{ type: 'text', text: said }, call] } });
    await print({ type: 'user', message: { content: [{ type: 'tool_result', tool_use_id: 't1', content: said }] } });
    const input = { tool_use_id: 't2', tool_name: 'Bash', tool_input: { command: said } };
    const request = { subtype: 'hook_callback', input };
    if (!prompt.includes('deny')) return print({ type: 'control_request', request_id: 'r1', request });
    await print(result(said))`;
  fakeClaude(machine, onPrompt, { env: { MY_KEY: key('"quoted"') } });
  const { task_id, questions } = await machine.run({ permission: 'ask', options: { mcp_config } });
  expect(questions[0].text).toBe('Run: use [redacted] or [redacted]');
  const task = await machine.rested(await machine.dispatch.answer({ task_id, message: 'deny' }));
  expect(task.result).toBe('use [redacted] or [redacted]');
  expect(readFileSync(join(machine.project, 'arguments'), 'utf8')).not.toContain(TELL);
  expect(leaks(machine)).toEqual([]);
});

test('an error holds no key, not even one that was written in two parts and cut in the middle', async () => {
  const machine = useProject(`printf %s "\${MY_KEY%-*}" >&2; sleep 0.2; printf -- '-${TELL}%1975s' end >&2; exit 1`);
  const { error } = await machine.run({ env: { MY_KEY: key('cut') } });
  expect(error.message).toMatch(/no result: \[redacted\] +end$/);
  expect(leaks(machine)).toEqual([]);
});

test('a key is known by its name or its form, and paths and short words are left alone', () => {
  const hidden = { AWS_SECRET_ACCESS_KEY: '/K7dummy/bPxRfi', GH_PAT: 'dummy-pat', X: `ghp_${'a'.repeat(30)}` };
  const shown = { KEY_FILE: '/usr/share/key.pem', API_KEY: 'none', PATH: 'bin:tools/sk-learn-tools-for-everyone' };
  const clean = (values) => Object.values(values).map((value) => redact(value, secretsOf(hidden, shown)));
  expect(clean(hidden)).toEqual(Array(3).fill('[redacted]'));
  expect(clean(shown)).toEqual(Object.values(shown));
});
