import { existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { TaskWriter } from '../../src/runner/task-writer.ts';
import { REPO, writeFile } from '../support/sandbox.mjs';
import { WORKERS } from '../support/workers.ts';
import { useProject } from './project.ts';

const KEYS = { env: 'dummy-key-of-the-environment', config: 'dummy-key-of-the-config', url: 'a-password' };

const MASKED = 'a bug near [redacted] and [redacted] at http://me:[redacted]@127.0.0.1';

/** A machine on which renaming a file to `name` throws as a bug would, with keys in its message. */
function useBug(name) {
  const machine = useProject(undefined, {
    agents: { keyed: { kind: 'command', command: 'cat', env: { A_TOKEN: KEYS.config } } },
  });
  const bug = `const fs = require('node:fs');
const { renameSync } = fs;
fs.renameSync = (from, to) => {
  if (String(to).endsWith('/${name}')) throw new TypeError('a bug near ${KEYS.env} and ${KEYS.config} at http://me:${KEYS.url}@127.0.0.1');
  renameSync(from, to);
};
require('node:module').syncBuiltinESMExports();`;
  const env = { MY_KEY: KEYS.env, NODE_OPTIONS: `--require ${writeFile(join(machine.root, 'bug.cjs'), bug)}` };
  return { machine, env };
}

/** The error names a log whose stack leads to the very line of the source, and neither holds a key. */
function expectLogged(error, path) {
  expect(error).toMatchObject({
    code: 'internal',
    message: MASKED,
    hint: expect.stringContaining(path),
  });
  const log = readFileSync(path, 'utf8');
  expect(log).toContain(`TypeError: ${MASKED}`);
  const [, file, line] = /at (src\/\S+\.ts):(\d+):\d+/.exec(log);
  expect(readFileSync(join(REPO, file), 'utf8').split('\n')[line - 1]).toContain('renameSync(temporary, path)');
  expect(statSync(path).mode & 0o077).toBe(0);
}

test('an internal error of a command keeps its stack, and says where', async () => {
  const { machine, env } = useBug('grant.json');
  const { error } = (await machine.cli(['run', 'x', '--json'], { env })).json();
  expectLogged(error, join(machine.home, '.dispatch', 'errors.log'));
});

test('an internal error of the server keeps its stack, and says where', async () => {
  const { machine, env } = useBug('grant.json');
  const error = await (await machine.connect({ env })).fail('dispatch_run', { prompt: 'x' });
  expectLogged(error, join(machine.home, '.dispatch', 'errors.log'));
});

test('an internal error in a request that is no tool call keeps its stack too', async () => {
  const { machine, env } = useBug('grant.json');
  const { task_id } = await machine.run();
  const moved = `${machine.project}-moved`;
  renameSync(machine.project, moved);
  const { client } = await machine.connect({ env, cwd: moved });
  // The server reads the config here, and so knows its keys.
  await client.listTools();
  const { message } = await client.readResource({ uri: `task://${task_id}` }).catch((error) => error);
  const [, cause, hint] = /(a bug.*@\S+) (.*)/.exec(message);
  expectLogged({ code: 'internal', message: cause, hint }, join(machine.home, '.dispatch', 'errors.log'));
});

test("an internal error of a runner keeps its stack in the runner's log, and says where", async () => {
  const { machine, env } = useBug('output.md');
  const { task_id, error } = (await machine.cli(['run', 'x', '--wait', '--json'], { env })).json().data;
  expectLogged(error, join(machine.home, '.dispatch', 'runtime', task_id, 'runner.log'));
});

test.each([
  ['--debug before the command', ['--debug', 'run'], {}],
  ['--debug after it', ['run', '--debug'], {}],
  ['DISPATCH_DEBUG', ['run'], { DISPATCH_DEBUG: '1' }],
])("%s logs to standard error and the runner's log, with keys masked", async (_how, words, env) => {
  const machine = useProject();
  const args = [
    ...words,
    'x',
    '--wait',
    '--json',
    '--cwd',
    dirname(machine.put(`${KEYS.env}\x1b[2J/a`, '')),
    '--agent-args=--key=in-an-argument',
  ];
  const { stderr, json } = await machine.cli(args, { env: { MY_KEY: KEYS.env, ...env } });
  const path = join(machine.home, '.dispatch', 'runtime', json().data.task_id, 'runner.log');
  expect(stderr).toContain(`which logs to ${path}`);
  await expect.poll(() => readFileSync(path, 'utf8')).toMatch(/project\/\[redacted\]\\x1b\[2J.*running to completed/s);
  expect(stderr + readFileSync(path, 'utf8')).not.toContain('in-an-argument');
});

test('without --debug, a task that goes well logs nothing', async () => {
  const machine = useProject();
  const { stderr, json } = await machine.cli(['run', 'x', '--wait', '--json'], { env: { DISPATCH_DEBUG: '0' } });
  const { task_id } = await machine.rested(json().data);
  const home = join(machine.home, '.dispatch');
  expect([stderr, readFileSync(join(home, 'runtime', task_id, 'runner.log'), 'utf8')]).toEqual(['', '']);
  expect(existsSync(join(home, 'errors.log'))).toBe(false);
});

test("--debug does not find its way into a host's entry", async () => {
  const { cli, home } = useProject();
  expect((await cli(['--debug', 'mcp', 'setup', '--host', 'codex', '--global'])).code).toBe(0);
  expect(readFileSync(join(home, '.codex', 'config.toml'), 'utf8')).not.toContain('DISPATCH_DEBUG');
});

test('a fault in moving the queue is logged, and fails no call', async () => {
  const machine = useProject(WORKERS.gated, { max_concurrent: 1 });
  await machine.start();
  await machine.dispatch.run({ prompt: 'queued' });
  const lock = join(machine.home, '.dispatch', 'queue', 'locks');
  rmSync(lock, { recursive: true });
  writeFileSync(lock, '');
  const { code, stderr } = await machine.cli(['list']);
  expect([code, stderr]).toEqual([0, expect.stringContaining('the queue was not moved: EEXIST')]);
});

test('events that could not be written are kept for the next write, and one faulty step costs no other', async () => {
  const machine = useProject(WORKERS.gated);
  const { task_id } = await machine.start();
  const { runner, root } = machine.grant(task_id);
  machine.betweenChanges(task_id, () => process.kill(runner.pid, 'SIGSTOP'));
  const writer = new TaskWriter({ id: task_id, home: join(machine.home, '.dispatch'), root }, runner.token);
  const folder = machine.taskPath(task_id);
  renameSync(folder, `${folder}-away`);
  writeFileSync(folder, '');
  writer.emit({ type: 'message', text: 'first' });
  expect(() => writer.change(() => {})).toThrow('where a folder is needed');
  rmSync(folder);
  renameSync(`${folder}-away`, folder);
  writer.later(() => JSON.parse('{'));
  writer.emit({ type: 'message', text: 'second' });
  writer.change(() => {});
  const warning = { type: 'warning', message: expect.stringContaining('was not recorded') };
  expect(machine.events(task_id).slice(-3)).toMatchObject([{ text: 'first' }, warning, { text: 'second' }]);
});
