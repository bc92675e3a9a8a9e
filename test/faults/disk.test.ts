// Real full and read-only disks, mounted in a namespace that only the test's own processes see.

import { spawn, spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { describe, expect, onTestFinished, test } from 'vitest';
import { listFolder } from '../../src/system/files.ts';
import { isAlive } from '../../src/system/processes.ts';
import { endRunners } from '../support/harness.ts';
import { DISPATCH, shellQuote } from '../support/sandbox.mjs';
import { processIn, WORKERS } from '../support/workers.ts';
import { contents } from '../tasks/worktree-project.ts';
import { expectUnbrokenNumbers, useProject } from './project.ts';

const UNSHARE = ['/usr/bin/unshare', ['--map-root-user', '--mount', '/bin/sh']] as const;
const canMount =
  spawnSync(UNSHARE[0], [...UNSHARE[1], '-c', '/bin/mount -t tmpfs none /mnt'], { env: {} }).status === 0;

/** A shell in a mount namespace. `small` names the folders of the machine that move to one disk of 2 MB. */
async function useDisks(script, small = [], settings = {}) {
  const machine = useProject(script, settings);
  const shell = spawn(...UNSHARE, { cwd: machine.root, env: machine.env, stdio: ['pipe', 'pipe', 'inherit'] });
  const inside = (path) => `/proc/${shell.pid}/root${path}`;
  onTestFinished(() => {
    endRunners(inside(machine.home));
    shell.kill('SIGKILL');
  });
  const lines = createInterface({ input: shell.stdout })[Symbol.asyncIterator]();
  async function line(command) {
    shell.stdin.write(`${command}\n`);
    return (await lines.next()).value;
  }
  const sh = async (command) => expect(await line(`${command}; echo $?`), command).toBe('0');
  await sh('mkdir disk && /bin/mount -t tmpfs -o size=2m none disk');
  for (const folder of small) await sh(`cp -a ${folder} disk/ && /bin/mount --bind disk/${folder} ${folder}`);
  const call = async (...args) =>
    JSON.parse(
      await line(`(cd project && node ${[DISPATCH, '--json', ...args].map(shellQuote).join(' ')} </dev/null)`),
    );
  const read = (path) => readFileSync(inside(path), 'utf8');
  return {
    ...machine,
    sh,
    call,
    inside,
    fill: () => sh('! cat /dev/zero > disk/filler 2> /dev/null'),
    free: () => sh('rm -f disk/filler'),
    readOnly: (folder) => sh(`/bin/mount --bind ${folder} ${folder} && /bin/mount -o remount,bind,ro ${folder}`),
    events: (id) => read(machine.taskPath(id, 'events.jsonl')).trimEnd().split('\n').map(JSON.parse),
    async start() {
      const { task_id } = (await call('run', 'first words')).data;
      return { task_id, worker: await processIn(inside(join(machine.project, 'pid'))) };
    },
  };
}

const storageError = (words) => ({ code: 'storage_error', hint: expect.stringContaining(words) });
const refusal = (words) => ({ ok: false, error: storageError(words) });
const LONG = 'blue '.repeat(2000);

describe.skipIf(!canMount)('where a mount namespace can be made', { timeout: 240_000 }, () => {
  test.each([[['project']], [['home']]])(
    'a full disk under %j leaves an apply undone, and the retry works',
    async (small) => {
      const work = 'for n in 1 2 3 4 5 6; do head -c 40000 /dev/urandom >> f$n; done; mkdir d; mv f6 d';
      const { sh, call, fill, free, inside, project } = await useDisks(work, small);
      await sh('(cd project; git init -q; for n in 1 2 3 4 5 6; do echo $n > f$n; done; git add .; git commit -qm a)');
      const { task_id, worktree } = (await call('run', 'go', '--worktree', '--wait')).data;
      const [before, after] = [project, worktree].map((folder) => contents(inside(folder)));
      let refusals = 0;
      // Each round leaves more room, so the disk fills at another point.
      for (let room = 0; ; room += 60_000, refusals++) {
        await sh(`head -c ${room} /dev/zero > disk/room`);
        await fill();
        await sh('rm disk/room');
        const { ok, error } = await call('apply', task_id, 'apply');
        await free();
        if (ok) break;
        expect(error.code).toBe('storage_error');
        expect([before, after]).toContainEqual(contents(inside(project)));
      }
      expect([refusals > 2, contents(inside(project))]).toEqual([true, after]);
    },
  );

  test.each([[['project']], [['home']]])('a full disk under %j refuses a new task whole', async (small) => {
    const { call, fill, free, inside, taskPath, home } = await useDisks(WORKERS.echo, small);
    await fill();
    expect(await call('run', 'first words')).toMatchObject(refusal('disk is full'));
    expect(listFolder(inside(taskPath(''))).filter((name) => name !== '.gitignore')).toEqual([]);
    const runtime = inside(join(home, '.dispatch', 'runtime'));
    expect(listFolder(runtime).filter((id) => existsSync(join(runtime, id, 'grant.json')))).toEqual([]);
    await free();
    expect((await call('run', 'again', '--wait')).data).toMatchObject({ status: 'completed', result: 'again' });
  });

  test.each([
    [['project'], 'failed'],
    [['project', 'home'], 'interrupted'],
  ])('an agent that fills the disk under %j is ended, with the cause, and can be resumed', async (small, status) => {
    const flood =
      'if [ -e pid ]; then exec cat; fi; echo $$ > pid; until [ -e go ]; do sleep 0.05; done; cat /dev/zero';
    const { call, start, sh, events } = await useDisks(flood, small);
    const { task_id, worker } = await start();
    await sh('touch project/go');
    expect((await call('wait', task_id)).data.tasks).toMatchObject([{ status, error: storageError('disk is full') }]);
    expect(isAlive(worker)).toBe(false);
    await sh(`rm project/.dispatch/tasks/${task_id}/outputs/*`);
    expect((await call('resume', task_id, '--wait')).data.result).toContain('first words');
    expectUnbrokenNumbers(events(task_id));
  });

  test('an answer that a full disk cannot hold is refused, and the question stays open', async () => {
    const { call, fill, free, events, inside, grantPath } = await useDisks(WORKERS.asker, ['project', 'home']);
    const { task_id } = (await call('run', 'go', '--wait')).data;
    // Just after the question the runner takes the prompt from the inbox. If that write failed, it would stop.
    await expect.poll(() => JSON.parse(readFileSync(inside(grantPath(task_id)), 'utf8')).inbox).toEqual([]);
    await fill();
    expect(await call('answer', task_id, LONG)).toMatchObject(refusal('disk is full'));
    expect((await call('list')).data.tasks).toMatchObject([{ status: 'input_required' }]);
    await free();
    expect((await call('answer', task_id, 'red', '--wait')).data.result).toBe('colour: red\n');
    expectUnbrokenNumbers(events(task_id));
  });

  test('cancel ends a worker when nothing at all can be written', async () => {
    const { call, start, fill } = await useDisks(WORKERS.gated, ['project', 'home']);
    const { task_id, worker } = await start();
    await fill();
    for (let again = 0; again < 2; again++) {
      const { data, error } = await call('cancel', task_id);
      expect([data?.status, error, isAlive(worker)]).toEqual(['interrupted', undefined, false]);
    }
  });

  test('in a read-only project tasks are read and cancelled, and new work is refused', async () => {
    const { call, start, readOnly, sh, events } = await useDisks(WORKERS.gated);
    const { task_id, worker } = await start();
    await readOnly('project');
    expect(await call('run', 'another')).toMatchObject(refusal('read-only'));
    expect(await call('resume', task_id, 'unheard')).toMatchObject(refusal('read-only'));
    expect((await call('cancel', task_id)).data.status).toBe('cancelled');
    expect(isAlive(worker)).toBe(false);
    await sh('/bin/umount project && touch project/go');
    expect((await call('resume', task_id, '--wait')).data.result).toBe('first words');
    expectUnbrokenNumbers(events(task_id));
    expect(events(task_id).map(({ status }) => status)).toContain('cancelled');
  });

  test('with a read-only home tasks are still read', async () => {
    const { call, readOnly, run } = await useDisks(WORKERS.echo);
    const { task_id } = await run();
    await readOnly('home');
    expect((await call('inspect', task_id)).data.result).toBe('first words');
    expect(await call('resume', task_id, 'more')).toMatchObject(refusal('read-only'));
  });
});
