// Run by `npm run test:package`, which installs a copy from each source under INSTALLS and deletes the clone.
import { cpSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { isAlive } from '../../src/system/processes.ts';
import { useMachine } from '../support/harness.ts';
import { REPO, writeFile } from '../support/sandbox.mjs';
import { processIn, WORKERS } from '../support/workers.ts';

const { INSTALLS } = process.env;
if (!INSTALLS) throw new Error('Nothing is installed. Run: npm run test:package');

const NAME = 'agent-dispatch-mcp';
const packageIn = (prefix) => join(prefix, 'lib', 'node_modules', NAME);
const copy = (from, to) => cpSync(from, to, { recursive: true, verbatimSymlinks: true });
const run = (machine, program, args) =>
  execa(program, args, { cwd: machine.project, env: machine.env, extendEnv: false });
const commandIn =
  (machine, prefix) =>
  async (...args) =>
    JSON.parse((await run(machine, join(prefix, 'bin', 'dispatch'), ['--json', ...args])).stdout).data;

const CONSUMER = `import { createDispatch, type Task } from '${NAME}';
const dispatch = createDispatch();
const task: Task = await dispatch.run({ agent: 'echo', prompt: 'from the library', wait_seconds: 60 });
console.log(task.result);
// @ts-expect-error
export const wrong = () => dispatch.run({ prompt: 'x', permission: 'everything' });
// @ts-expect-error
export const status: number = task.status;
`;

describe.each(['tarball', 'git'])('installed from %s', (source) => {
  const prefix = join(INSTALLS, source);
  const root = packageIn(prefix);
  const read = (path) => readFileSync(join(root, path), 'utf8');

  test('it holds the command, the types, skills and prompts, and no tests or files of earlier builds', () => {
    const top = ['LICENSE', 'README.md', 'dist', 'node_modules', 'package.json', 'prompts', 'skills'];
    expect(readdirSync(root).sort()).toEqual(top);
    expect(readdirSync(join(root, 'node_modules'))).toEqual(['zod']);
    const files = readdirSync(root, { recursive: true }).filter((path) => !path.startsWith('node_modules'));
    const needed = ['dist/runner.js', 'dist/types/index.d.ts', 'prompts/worker', 'skills/git/SKILL.md'];
    expect(files).toEqual(expect.arrayContaining([...needed, 'dist/sandbox.cjs', 'dist/execa.cjs']));
    expect(statSync(join(root, 'dist/seccomp/x64/apply-seccomp')).mode & 0o100).toBe(0o100);
    expect(files.filter((path) => /\.test\.|\/stale[.-]/.test(path))).toEqual([]);

    const reached = new Set(['dist/dispatch.js']);
    for (const path of reached) {
      for (const [, chunk] of read(path).matchAll(/"\.\/(?:chunks\/)?([\w.-]+-[A-Z0-9]{8}\.js)"/g)) {
        reached.add(`dist/chunks/${chunk}`);
      }
    }
    const chunks = files.filter((path) => path.startsWith('dist/chunks/') && !path.endsWith('.map'));
    expect(['dist/dispatch.js', ...chunks].sort()).toEqual([...reached].sort());
  });

  test('it carries the licences of the packages in its bundles', () => {
    const notices = read('dist/THIRD-PARTY-NOTICES.txt');
    for (const name of ['commander', 'zod', '@modelcontextprotocol/server', '@pydantic/genai-prices']) {
      expect(notices).toContain(readFileSync(join(REPO, 'node_modules', name, 'LICENSE'), 'utf8').trim());
    }
    expect(notices).not.toContain('== vitest');
  });

  test('its command runs a task', async () => {
    const machine = useMachine();
    machine.script('echo', WORKERS.echo);
    const task = await commandIn(machine, prefix)('run', 'hello', '--agent', 'echo', '--wait');
    expect(task).toMatchObject({ status: 'completed', result: 'hello' });
  });

  test('a program that uses the library passes the type check, and runs a task', async () => {
    const machine = useMachine();
    machine.script('echo', WORKERS.echo);
    copy(root, join(machine.project, 'node_modules', NAME));
    writeFile(join(machine.project, 'consumer.mts'), CONSUMER);
    const types = ['--types', 'node', '--typeRoots', join(REPO, 'node_modules', '@types')];
    const flags = ['--strict', '--module', 'nodenext', '--target', 'es2023', ...types];
    await run(machine, join(REPO, 'node_modules', '.bin', 'tsc'), [...flags, 'consumer.mts']);
    expect((await run(machine, 'node', ['consumer.mjs'])).stdout).toBe('from the library');
  });
});

test.each([
  { fate: 'replaced', next: 'old' },
  { fate: 'removed', next: 'new' },
])('a task goes on while its package is $fate, and the new copy answers and completes it', async ({ next }) => {
  const machine = useMachine();
  machine.script('asker', `echo $$ > pid; until [ -e go ]; do sleep 0.05; done\n${WORKERS.asker}`);
  const [oldPrefix, newPrefix] = [join(machine.root, 'old'), join(machine.root, next)];
  copy(join(INSTALLS, 'tarball'), oldPrefix);
  const { task_id } = await commandIn(machine, oldPrefix)('run', 'paint it', '--agent', 'asker');
  const worker = await processIn(join(machine.project, 'pid'));
  const { runner } = machine.grant(task_id);

  rmSync(oldPrefix, { recursive: true });
  writeFile(join(machine.project, 'go'), '');
  const stored = () => JSON.parse(readFileSync(machine.taskPath(task_id, 'task.json'), 'utf8')).status;
  await expect.poll(stored).toBe('input_required');

  copy(join(INSTALLS, 'git'), newPrefix);
  expect([isAlive(runner), isAlive(worker)]).toEqual([true, true]);
  const task = await commandIn(machine, newPrefix)('answer', task_id, 'blue', '--wait-seconds', '60');
  expect(task).toMatchObject({ status: 'completed', result: 'colour: blue\n' });
});
