import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DISPATCH, writeFile } from '../support/sandbox.mjs';
import { WORKERS } from '../support/workers.ts';
import { addCarefulAgent, hasTerminal, PATIENCE, useDesk } from './terminal.ts';

const STREAMS = 'echo early; until [ -e go ]; do sleep 0.05; done; printf late';

/** With a standard input that stays open and silent. */
function start(desk, ...args) {
  const child = spawn(process.execPath, [DISPATCH, ...args], { cwd: desk.project, env: desk.env });
  onTestFinished(() => child.kill('SIGKILL'));
  const printed = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].on('data', (text) => Object.assign(printed, { [name]: printed[name] + text }));
  return { child, printed, code: once(child, 'close').then(([code]) => code) };
}

const shell = (desk, line) => promisify(execFile)('bash', ['-c', line], { cwd: desk.project, env: desk.env });

test('piped text is the prompt, or is added to it or to its file, and -q prints only the result', async () => {
  const desk = useDesk('cat');
  writeFile(join(desk.project, 'ask.md'), 'from a file\n');
  expect(await shell(desk, 'echo +line | dispatch run "review this" -q')).toEqual({
    stdout: 'review this\n\n+line\n',
    stderr: '',
  });
  expect((await desk.cli(['run', '-q'], { input: 'alone' })).stdout).toBe('alone\n');
  expect((await desk.cli(['run', '--from', 'ask.md', '-q'], { input: '+line' })).stdout).toBe('from a file\n\n+line\n');
  const flood = await desk.cli(['run', 'x'], { input: 'x'.repeat(5 * 1024 * 1024) });
  expect(flood).toMatchObject({ code: 1, stderr: expect.stringContaining('Standard input has more than') });
});

test("a shell's pipe that stays silent is given up with a warning, unless --stdin asks to wait", async () => {
  const desk = useDesk('cat');
  const [silent, late] = await Promise.all([
    shell(desk, 'dispatch run one -q < <(until [ -e go ]; do sleep 0.1; done); touch go'),
    shell(desk, '(until [ -e go ]; do sleep 0.1; done; echo late) | dispatch run two -q --stdin'),
  ]);
  expect(silent).toEqual({ stdout: 'one\n', stderr: expect.stringContaining('add --stdin') });
  expect(late.stdout).toBe('two\n\nlate\n');
});

test("a command agent's output streams, once, and the closing line has time and cost", async () => {
  const desk = useDesk(STREAMS);
  const { printed, code } = start(desk, 'run', 'x');
  await expect.poll(() => printed.stdout, PATIENCE).toBe('early\n');
  desk.go();
  expect(await code).toBe(0);
  expect(printed.stdout).toBe('early\nlate\n');
  expect(printed.stderr).toMatch(/Task \w+: completed after [\d.]+s \(cost unknown\)\n$/);
  expect((await desk.cli(['resume', (await desk.newest()).task_id, 'again', '--follow'])).stdout).toBe('early\nlate\n');
});

test('output comes once from a command agent that has ended before its runner looks at it', async () => {
  const desk = useDesk('echo done');
  // A busy machine, on which a process runs to its end at its start and the grant is written well after the log.
  const slow = `const [fs, processes] = [require('node:fs'), require('node:child_process')];
const [{ renameSync }, { spawn }] = [fs, processes];
const pause = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
fs.renameSync = (from, to) => (String(to).endsWith('/grant.json') && pause(), renameSync(from, to));
processes.spawn = (...args) => [spawn(...args), pause()][0];
require('node:module').syncBuiltinESMExports();`;
  desk.env.NODE_OPTIONS = `--require ${writeFile(join(desk.project, 'slow.cjs'), slow)}`;
  expect((await desk.cli(['run', 'x'])).stdout).toBe('done\n');
});

test('without a terminal, an approval exits 16 after what the agent said, and the result comes once', async () => {
  const desk = useDesk('cat');
  addCarefulAgent(desk);
  const asked = await desk.cli(['run', 'x', '--agent', 'careful']);
  expect(asked).toMatchObject({
    code: 16,
    stdout: 'I will clean up.\n',
    stderr: expect.stringContaining('dispatch answer'),
  });
  const answered = await desk.cli(['answer', (await desk.newest()).task_id, 'allow', '--follow']);
  expect(answered).toMatchObject({ code: 0, stdout: 'Verdict: allow_once\n' });
});

test('without a terminal, SIGINT leaves the task running and says how to return', async () => {
  const desk = useDesk(STREAMS);
  const { child, printed, code } = start(desk, 'run', 'x');
  await expect.poll(() => printed.stdout, PATIENCE).toBe('early\n');
  child.kill('SIGINT');
  expect(await code).toBe(130);
  const { task_id, status } = await desk.newest();
  expect([status, printed.stderr]).toEqual(['running', expect.stringContaining(`dispatch chat ${task_id}`)]);
});

describe.skipIf(!hasTerminal)('on a terminal', () => {
  test('a question is asked in place, also at the end of a pipeline', async () => {
    const terminal = useDesk(WORKERS.asker).terminal('echo diff | dispatch run paint');
    await terminal.shows('? Which colour?');
    await terminal.reply('answer: ', 'teal');
    await terminal.shows('colour: teal');
    expect(await terminal.exited).toBe(0);
  });

  test('an approval takes neither what was typed ahead nor a vague answer as consent', async () => {
    const desk = useDesk('cat');
    addCarefulAgent(desk);
    const terminal = desk.terminal('dispatch run x --agent careful');
    terminal.type('allow\r');
    await terminal.shows('I will clean up.');
    await terminal.shows('Approve?');
    await terminal.reply('[reason]: ', 'maybe');
    await terminal.shows('neither a yes nor a no');
    await terminal.reply('[reason]: ', 'n');
    expect(await terminal.exited).toBe(0);
    expect(terminal.screen().match(/Verdict: \w+/g)).toEqual(['Verdict: reject_once']);
  });

  test('a question that is answered elsewhere vanishes', async () => {
    const desk = useDesk(WORKERS.asker);
    const terminal = desk.terminal('dispatch run paint');
    await terminal.shows('answer: ');
    terminal.type('half');
    await desk.cli(['answer', (await desk.newest()).task_id, 'red']);
    expect(await terminal.exited).toBe(0);
    expect(terminal.screen()).toMatch(/if you leave\.\nThe question was settled elsewhere\.\ncolour: red\nTask/);
  });

  test.each([
    ['c', 13, 'cancelled', 'dispatch resume'],
    ['l', 130, 'running', 'To return to it: dispatch chat'],
  ])('Ctrl-C can stay, and then %s exits %i with the task %s', async (key, code, status, advice) => {
    const desk = useDesk(STREAMS);
    const terminal = desk.terminal('exec dispatch run x');
    await terminal.shows('early');
    terminal.type('\x03');
    await terminal.reply('Enter to stay: ', '');
    await terminal.shows('\n');
    terminal.type('\x03');
    await terminal.reply('Enter to stay: ', key);
    await terminal.shows(advice);
    expect(await terminal.exited).toBe(code);
    expect((await desk.newest()).status).toBe(status);
  });

  test('there is colour, except with NO_COLOR or in a pipe', async () => {
    const terminal = useDesk('cat').terminal(
      'dispatch run x; echo PLAIN; NO_COLOR=1 dispatch run x; dispatch list | cat; echo END',
    );
    await terminal.shows('END');
    const [coloured, plain] = terminal.output().split('PLAIN');
    expect(coloured).toContain('\x1b[32mcompleted');
    expect(plain).toContain('completed');
    expect(plain).not.toContain('\x1b');
  });
});
