import { existsSync, readdirSync, readFileSync, readlinkSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isAlive, signalProcess } from '../../src/system/processes.ts';
import { tearDown } from '../../src/tasks/worktree/teardown.ts';
import { writeFile } from '../support/sandbox.mjs';
import { processIn } from '../support/workers.ts';
import { contentAt, useRepository } from '../tasks/worktree-project.ts';

const ignoring = (...patterns) =>
  `printf '%s\\n' ${patterns.map((each) => `'${each}'`).join(' ')} > .gitignore; git add -A; git commit -qm a`;
const SLOW = 'setsid sleep 600 & echo $! > "$DISPATCH_SOURCE_DIR/pid"; wait';

function tearDownTask(machine, { task_id }) {
  const grant = machine.grant(task_id);
  return tearDown({ id: task_id, home: join(machine.home, '.dispatch'), root: grant.root }, grant, machine.env);
}

const resumed = async (host, { task_id }, more = {}) =>
  host.settle((await host.call('resume', { task_id, ...more })).task_id);

describe('.worktreeinclude', () => {
  test('brings the files that match and are ignored, with their modes, and none is in the diff', async () => {
    const { machine, inWorktree, act } = await useRepository(
      `${ignoring('.env*', 'keys/', '*.log', 'node_modules')}
      printf '.env*\\r\\nkeys/\\r\\n!.env.prod\\r\\nnotes\\r\\n' > .worktreeinclude
      mkdir -p keys/deep 'new folder' node_modules/x; chmod 700 keys
      echo secret > .env; chmod 600 .env; echo run > keys/deep/run; chmod 755 keys/deep/run
      touch .env.prod a.log 'new folder/.env é' 'new folder/kept' node_modules/x/.env; ln -s "$PWD/.env" .env.link`,
      { worktree_setup: '' },
    );
    const task = await inWorktree('cat .env; echo changed > .env.link');
    expect(task).toMatchObject({ status: 'completed', result: 'secret\n' });
    expect(task.warnings).toBeUndefined();
    const mode = (path) => statSync(join(task.worktree, path)).mode & 0o777;
    expect(['.env', 'keys', 'keys/deep/run'].map(mode)).toEqual([0o600, 0o700, 0o755]);
    expect(readdirSync(task.worktree).sort()).toEqual([
      '.env',
      '.env.link',
      '.git',
      '.gitignore',
      '.worktreeinclude',
      'keys',
      'new folder',
    ]);
    expect(contentAt(task.worktree, 'new folder/.env é')).toBe('');
    expect([readlinkSync(join(task.worktree, '.env.link')), contentAt(machine.project, '.env')]).toEqual([
      '.env',
      'secret\n',
    ]);
    expect((await act(task, 'diff')).diff ?? '').toBe('');
    const { needs_setup, prepared_at } = machine.grant(task.task_id).worktree;
    expect(needs_setup).toBeUndefined();
    expect(statSync(join(task.worktree, 'keys/deep/run')).ctimeMs).toBeLessThanOrEqual(prepared_at);
    expect(statSync(join(task.worktree, '.env')).ctimeMs).toBeGreaterThan(prepared_at);
  });

  test('writes through no link of the worktree, and adds no file that the worktree does not ignore', async () => {
    const { machine, host, inWorktree, sh } = await useRepository(`${ignoring('.env')}
      mkdir conf ../elsewhere; touch conf/kept`);
    const first = await inWorktree(`rm -r conf; ln -s ${machine.root}/elsewhere conf; echo conf/.env > .gitignore`);
    sh('echo .env > .worktreeinclude; touch conf/.env .env');
    const fork = await resumed(host, first, { message: '$ true', fork: true });
    expect(fork.status).toBe('completed');
    expect(fork.warnings).toContainEqual(expect.stringMatching(/were not copied.*: \.env, conf\/\.env/));
    expect([readdirSync(join(machine.root, 'elsewhere')), contentAt(fork.worktree, '.env')]).toEqual([[], undefined]);
  });
});

describe('worktree_setup', () => {
  test("runs once, at the worktree's top and before the worker, with its output in the events", async () => {
    const worktree_setup = 'echo "$PWD $DISPATCH_SOURCE_DIR $DISPATCH_PORT" >> made; echo installed';
    const { machine, inWorktree, resume, run } = await useRepository(`${ignoring('made')}; mkdir sub`, {
      worktree_setup,
    });
    const task = await inWorktree('cat ../made', { cwd: 'sub' });
    const line = `${task.worktree} ${machine.project} ${machine.grant(task.task_id).worktree.port}\n`;
    expect(task.result).toBe(line);
    expect(machine.events(task.task_id)).toContainEqual(
      expect.objectContaining({ type: 'tool_result', output: expect.stringContaining('installed') }),
    );
    expect((await resume(task, 'cat ../made')).result).toBe(line);
    expect((await run('test ! -e made')).status).toBe('completed');
    rmSync(task.worktree, { recursive: true });
    expect((await resume(task, 'cat ../made')).result).toBe(line);
  });

  test('fails as setup_failed with no agent, retry or fallback, and a resume runs the corrected one', async () => {
    const worktree_setup = 'echo x >> "$DISPATCH_SOURCE_DIR/tries"; echo "no luck with $MY_KEY" >&2; exit 3';
    const { machine, content } = await useRepository(undefined, { worktree_setup, max_retries: 2 });
    machine.script('other', 'true');
    const host = await machine.connect({ env: { MY_KEY: 'sk-0123456789abcdef' } });
    const task = await host.run({ agent: 'shell', prompt: '$ cat made', worktree: true, fallback: ['other'] });
    expect(task).toMatchObject({ status: 'failed', agent: 'shell', error: { code: 'setup_failed', retryable: false } });
    expect(task.error.message).toMatch(/exited with code 3.*no luck with \[redacted\]$/s);
    expect([content('tries'), machine.grant(task.task_id).attempts]).toEqual(['x\n', 0]);
    machine.configure({ worktree_setup: 'echo ready > made' });
    expect(await resumed(host, task)).toMatchObject({ status: 'completed', result: 'ready\n' });
  });

  test('is stopped at its time limit, with all that it started', async () => {
    const { machine, host } = await useRepository(undefined, { worktree_setup: SLOW, worktree_timeout_seconds: 3 });
    const { task_id } = await host.call('dispatch_run', { agent: 'shell', prompt: '$ true', worktree: true });
    const sleeper = await processIn(join(machine.project, 'pid'));
    const { error } = await host.settle(task_id);
    expect(error).toMatchObject({
      code: 'setup_failed',
      message: expect.stringContaining('stopped after 3 seconds'),
      hint: expect.stringContaining('worktree_timeout_seconds'),
    });
    expect(isAlive(sleeper)).toBe(false);
  });

  test.each(['cancelled', 'interrupted'])(
    'shows its latest line, leaves no process when %s, and runs again',
    async (status) => {
      const { machine, host } = await useRepository(undefined, { worktree_setup: `echo fetching $((6 * 7)); ${SLOW}` });
      const { task_id } = await host.call('dispatch_run', { agent: 'shell', prompt: '$ cat made', worktree: true });
      const sleeper = await processIn(join(machine.project, 'pid'));
      await expect
        .poll(async () => (await host.call('inspect', { task_id })).activity)
        .toBe('worktree_setup: fetching 42');
      if (status === 'cancelled') await host.call('cancel', { task_id });
      else signalProcess(machine.grant(task_id).runner.pid, 'SIGKILL');
      const task = await host.settle(task_id);
      expect([task.status, task.error, isAlive(sleeper)]).toEqual([status, undefined, false]);
      machine.configure({ worktree_setup: 'echo ready > made' });
      expect((await resumed(host, task)).result).toBe('ready\n');
    },
  );

  test("in a project's config needs trust", async () => {
    const { machine, inWorktree } = await useRepository();
    writeFile(join(machine.project, '.dispatch/config.json'), '{"worktree_setup": "echo ready > made"}');
    const task = await inWorktree('test ! -e made');
    expect(task).toMatchObject({
      status: 'completed',
      warnings: [expect.stringMatching(/worktree_setup.*dispatch trust/)],
    });
    await machine.cli(['trust']);
    expect((await inWorktree('cat made')).result).toBe('ready\n');
  });

  test('is not run in a worktree that an earlier release stored', async () => {
    const { machine, inWorktree, resume } = await useRepository();
    const task = await inWorktree('true');
    await expect.poll(() => machine.grant(task.task_id).runner).toBeUndefined();
    const grant = machine.grant(task.task_id);
    writeFileSync(
      machine.grantPath(task.task_id),
      JSON.stringify({ ...grant, worktree: { ...grant.worktree, port: undefined, prepared_at: undefined } }),
    );
    machine.configure({ worktree_setup: 'exit 1', worktree_teardown: 'echo ran' });
    expect((await resume(task, 'true')).status).toBe('completed');
    expect(await tearDownTask(machine, task)).toEqual([]);
  });

  test.each([
    ['no-such-program', true],
    [`node -e 'require("absent")'`, true],
    [`echo "ModuleNotFoundError: No module named 'x'"; false`, true],
    ['echo 1 test failed; false', false],
  ])('is named by a check that lacks something: %s', async (verify, isNamed) => {
    const { inWorktree, run } = await useRepository(undefined, { verify_retries: 0 });
    const { hint } = (await inWorktree('true', { verify })).error;
    expect([hint.includes('worktree_setup'), hint.includes('corrected verify')]).toEqual([isNamed, true]);
    expect((await run('true', { verify })).error.hint).not.toContain('worktree_setup');
  });

  test("set as that hint says, runs on resume in the task's worktree", async () => {
    const { machine, host, inWorktree, sh } = await useRepository(ignoring('tool'), { verify_retries: 0 });
    machine.addProgram('dispatch', [process.execPath, join(import.meta.dirname, '../../dist/dispatch.js')]);
    const task = await inWorktree('echo work > b', { verify: './tool' });
    const { prepared_at } = machine.grant(task.task_id).worktree;
    sh(/\((.*)\)/.exec(task.error.hint)[1].replace('COMMAND', 'echo cat b > tool; chmod +x tool'));
    sh('dispatch trust');
    expect(await resumed(host, task)).toMatchObject({ status: 'completed', verify: { ok: true } });
    expect(machine.grant(task.task_id).worktree.prepared_at).toBe(prepared_at);
  });
});

describe("another tool's file", () => {
  const up = (variable) => `echo "$${variable}" > made`;
  const down = (variable) => `echo "down $${variable}"`;
  const conductor = { setup: up('CONDUCTOR_ROOT_PATH'), archive: down('CONDUCTOR_ROOT_PATH') };
  test.each([
    [
      '.cursor/worktrees.json',
      { 'setup-worktree': ['false'], 'setup-worktree-unix': ['cd /', up('ROOT_WORKTREE_PATH')] },
    ],
    ['.conductor/settings.toml', `[scripts]\nsetup = '${conductor.setup}'\narchive = '${conductor.archive}'\n`],
    ['conductor.json', { scripts: conductor }],
    [
      'paseo.json',
      { worktree: { setup: [up('PASEO_SOURCE_CHECKOUT_PATH')], teardown: down('PASEO_SOURCE_CHECKOUT_PATH') } },
    ],
    ['.superset/config.json', { setup: [up('SUPERSET_ROOT_PATH')], teardown: [down('SUPERSET_ROOT_PATH')] }],
  ])('%s counts while it is trusted', async (name, content) => {
    const { machine, inWorktree } = await useRepository();
    const path = writeFile(
      join(machine.project, name),
      typeof content === 'string' ? content : JSON.stringify(content),
    );
    const ignored = { status: 'completed', warnings: [expect.stringMatching(`${name}.*dispatch trust`)] };
    expect((await machine.cli(['trust', '--dry-run'])).stdout).toMatch(new RegExp(`${name}.*not trusted.*> made`, 's'));
    expect(await inWorktree('test ! -e made')).toMatchObject(ignored);
    expect((await machine.cli(['trust', '--json'])).json().data).toMatchObject({
      trusted: true,
      setup_files: [{ path, trusted: true }],
    });
    const task = await inWorktree(`cat made; echo '{}' > ${name}`);
    expect([task.result, task.warnings]).toEqual([`${machine.project}\n`, undefined]);
    const notes = name.startsWith('.cursor') ? [] : [`The teardown from ${path} printed: down ${machine.project}`];
    expect(await tearDownTask(machine, task)).toEqual(notes);
    writeFileSync(path, `${readFileSync(path, 'utf8')}\n`);
    expect(await inWorktree('test ! -e made')).toMatchObject(ignored);
    expect(await tearDownTask(machine, task)).toEqual(ignored.warnings);
  });

  test("Cursor's script is trusted with the file, and gives way to a revoke and to a setting", async () => {
    const { machine, inWorktree } = await useRepository();
    writeFile(join(machine.project, '.cursor/worktrees.json'), '{"setup-worktree": "set up.sh"}');
    const script = (word) =>
      writeFile(join(machine.project, '.cursor/set up.sh'), `#!/usr/bin/env bash\n[[ 1 ]] && echo ${word} > made\n`);
    const made = async () => (await inWorktree('cat made || echo none')).result;
    script('first');
    await machine.cli(['trust']);
    expect(await made()).toBe('first\n');
    script('second');
    expect(await made()).toBe('none\n');
    await machine.cli(['trust']);
    await machine.cli(['trust', '--revoke']);
    expect(await made()).toBe('none\n');
    await machine.cli(['trust']);
    machine.configure({ worktree_setup: 'echo own > made' });
    expect(await made()).toBe('own\n');
  });

  test('that cannot be read is named, and stops no task', async () => {
    const { machine, inWorktree } = await useRepository(`echo '{"worktree": {"setup": 1}}' > paseo.json`);
    const fault = /paseo\.json: worktree\.setup must be/;
    expect(await inWorktree('true')).toMatchObject({ status: 'completed', warnings: [expect.stringMatching(fault)] });
    expect((await machine.cli(['trust'])).stderr).toMatch(fault);
  });
});

test('worktrees that start at once get different ports, and a task without one inherits none', async () => {
  const { machine } = await useRepository(undefined, { max_concurrent: 6 });
  const host = await machine.connect({ env: { DISPATCH_PORT: '1234' } });
  const run = (more) => host.run({ agent: 'shell', prompt: '$ printf %s "$DISPATCH_PORT" | tee port', ...more });
  const verify = 'test "$DISPATCH_PORT" = "$(cat port)"';
  const tasks = await Promise.all(Array.from({ length: 6 }, () => run({ worktree: true, verify })));
  const ports = tasks.map(({ task_id }) => String(machine.grant(task_id).worktree.port));
  expect(tasks.map(({ status, result }) => [status, result])).toEqual(ports.map((port) => ['completed', port]));
  expect(new Set(ports).size).toBe(6);
  expect(await run({ verify: 'test ! -s port' })).toMatchObject({ status: 'completed' });
});

test('a teardown reports its output, its failure and its time limit, and never throws', async () => {
  const { machine, inWorktree } = await useRepository();
  const task = await inWorktree('true');
  const notesOf = (worktree_teardown, more = {}) => {
    machine.configure({ worktree_teardown, ...more });
    return tearDownTask(machine, task);
  };
  const { port } = machine.grant(task.task_id).worktree;
  expect(await notesOf('true')).toEqual([]);
  expect(await notesOf('echo $PWD $DISPATCH_PORT; exit 2')).toEqual([
    `The teardown from worktree_teardown exited with code 2: ${task.worktree} ${port}`,
  ]);
  const slow = notesOf(SLOW, { worktree_timeout_seconds: 3 });
  const sleeper = await processIn(join(machine.project, 'pid'));
  expect([await slow, isAlive(sleeper)]).toEqual([[expect.stringContaining('stopped after 3 seconds')], false]);
  expect(await notesOf(7)).toEqual([expect.stringContaining('The teardown did not run')]);
  rmSync(task.worktree, { recursive: true });
  expect([await notesOf('echo ran'), existsSync(task.worktree)]).toEqual([[], false]);
});
