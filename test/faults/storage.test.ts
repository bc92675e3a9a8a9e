import { spawn, spawnSync } from 'node:child_process';
import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.ts';
import { jsonBytes } from '../../src/core/text.ts';
import { withLockSync } from '../../src/system/lock.ts';
import { processTable } from '../../src/system/process-table.ts';
import { isAlive } from '../../src/system/processes.ts';
import { writeFile } from '../support/sandbox.mjs';
import { WORKERS } from '../support/workers.ts';
import { expectUnbrokenNumbers, filesUnder, useProject } from './project.ts';

const edit = (path, change) => writeFileSync(path, change(readFileSync(path, 'utf8')));
const editJson = (path, fields) => edit(path, (text) => JSON.stringify({ ...JSON.parse(text), ...fields }));
const remove = (path) => rmSync(path, { recursive: true });

describe('damaged files', () => {
  test('a task.json that is cut, empty, zeroed, wrong or missing is rebuilt from the log', async () => {
    const { run, resume, dispatch, taskPath, events } = useProject();
    const whole = await run({ tags: ['kept'] });
    const { task_id } = whole;
    const path = taskPath(task_id, 'task.json');
    const text = readFileSync(path, 'utf8');
    for (const damaged of [text.slice(0, 100), '', '\0'.repeat(500), 'null', '{"format_version": 1}']) {
      writeFileSync(path, damaged);
      expect(await dispatch.inspect({ task_id })).toEqual(whole);
    }
    remove(path);
    expect((await resume(task_id)).result).toMatch(/first words.*second words/s);
    expect(JSON.parse(readFileSync(path, 'utf8'))).toMatchObject({ status: 'completed', tags: ['kept'] });
    expectUnbrokenNumbers(events(task_id));
  });

  test.each([
    ['has a torn last event', (log) => appendFileSync(log, '{"seq":99,"at":"20')],
    ['ends in zeros, as after a power cut', (log) => appendFileSync(log, Buffer.alloc(40_000))],
    ['lost its last events', (log) => edit(log, (text) => text.slice(0, text.indexOf('\n') + 20))],
    ['is missing', remove],
  ])('a log that %s is read, and goes on with no gap', async (_what, damage) => {
    const { run, resume, dispatch, taskPath, events } = useProject();
    const { task_id } = await run();
    damage(taskPath(task_id, 'events.jsonl'));
    expect(await dispatch.inspect({ task_id })).toMatchObject({ status: 'completed', result: 'first words' });
    expect((await resume(task_id)).status).toBe('completed');
    expectUnbrokenNumbers(events(task_id));
  });

  test('with task.json and the first event both lost, the grant stands in and no number is used twice', async () => {
    const { run, resume, taskPath, events } = useProject();
    const { task_id } = await run();
    remove(taskPath(task_id, 'task.json'));
    edit(taskPath(task_id, 'events.jsonl'), (text) => text.replace('created', 'garbled'));
    expect(await resume(task_id)).toMatchObject({ status: 'completed', title: 'first words' });
    expectUnbrokenNumbers(events(task_id));
  });

  test('a damaged grant leaves the task readable, and resume adopts it', async () => {
    const { run, resume, grantPath } = useProject();
    const { task_id } = await run({ permission: 'danger' });
    edit(grantPath(task_id), (text) => text.slice(0, 50));
    const task = await resume(task_id);
    expect(task).toMatchObject({ status: 'completed', permission: 'auto' });
    expect(task.warnings).toContainEqual(expect.stringContaining('damaged grant'));
  });

  test('no damaged task breaks a listing or bursts a result', async () => {
    const { dispatch, plant, taskPath } = useProject();
    const long = '\u0001'.repeat(30_000);
    plant('a-sound');
    plant('b-newer', { format_version: 2 });
    writeFile(taskPath('c-garbage', 'task.json'), '{{{');
    writeFile(taskPath('d-folder', 'task.json', 'inside'), '');
    writeFile(taskPath('e-file'), '');
    plant('f-pipe');
    expect(spawnSync('/usr/bin/mkfifo', [taskPath('f-pipe', 'events.jsonl')]).status).toBe(0);
    const texts = ['title', 'agent', 'model', 'cwd', 'created_at', 'updated_at', 'parent', 'forked_from'];
    plant('g-huge', Object.fromEntries(texts.map((key) => [key, long])));
    const { tasks, problems } = await dispatch.list();
    expect(tasks.map(({ task_id }) => task_id)).toEqual(['g-huge', 'f-pipe', 'a-sound']);
    expect(problems).toEqual(['d-folder', 'c-garbage', 'b-newer'].map((id) => expect.stringContaining(id)));
    expect(jsonBytes(await dispatch.inspect({ task_id: 'g-huge' }))).toBeLessThanOrEqual(LIMITS.resultBytes);
  });

  test.each(['task.json', 'grant.json'])('a newer format in %s is refused and left untouched', async (file) => {
    const { run, dispatch, taskPath, grantPath, cli } = useProject();
    const { task_id } = await run();
    editJson(file === 'task.json' ? taskPath(task_id, file) : grantPath(task_id), { format_version: 2 });
    const stored = () => [taskPath(task_id), join(grantPath(task_id), '..')].map(filesUnder);
    const before = stored();
    const calls = [
      () => dispatch.inspect({ task_id }),
      () => dispatch.wait({ task_ids: [task_id] }),
      () => dispatch.answer({ task_id, message: 'yes' }),
      () => dispatch.resume({ task_id, message: 'more' }),
      () => dispatch.resume({ task_id, message: 'more', fork: true }),
      () => dispatch.cancel({ task_id }),
    ];
    for (const call of calls) {
      await expect(call()).rejects.toMatchObject({ code: 'unsupported', message: expect.stringContaining('format 2') });
    }
    expect((await cli(['prune', '--older-than', '0s', '--json'])).json().data.removed).toEqual([]);
    expect(stored()).toEqual(before);
  });
});

describe('folders that go while in use', () => {
  test.each([
    ['deleted', (folder) => remove(join(folder, '..', '..'))],
    ['moved', (folder) => renameSync(folder, `${folder}.old`)],
  ])('a task whose folder is %s completes, with a warning', async (_what, displace) => {
    const { start, put, rested, taskPath, events, grant } = useProject(WORKERS.gated);
    const { task_id } = await start();
    // A folder that is being written to cannot be removed in one go.
    await expect.poll(() => grant(task_id).runner.children).not.toEqual([]);
    displace(taskPath(task_id));
    put('go', '');
    const task = await rested({ task_id });
    expect(task).toMatchObject({ status: 'completed', result: 'first words' });
    expect(task.warnings).toContainEqual(expect.stringContaining('made anew'));
    expectUnbrokenNumbers(events(task_id));
  });

  test("a parked task's question outlives git clean", async () => {
    const script = 'grep blue || echo "Which colour?" > "$DISPATCH_TASK_DIR/mailbox/001.question"';
    const { run, dispatch, project, rested } = useProject(script);
    const { task_id } = await run();
    remove(join(project, '.dispatch'));
    expect((await dispatch.inspect({ task_id })).questions).toMatchObject([{ text: 'Which colour?' }]);
    expect((await dispatch.list()).tasks).toMatchObject([{ task_id, status: 'input_required' }]);
    const task = await rested(await dispatch.answer({ task_id, message: 'blue' }));
    expect(task).toMatchObject({ status: 'completed', result: expect.stringContaining('blue') });
  });

  test('a deleted working directory ends the worker, and the task resumes once it is back', async () => {
    const { start, put, rested, resume, project, git } = useProject(WORKERS.gated);
    git('init');
    put('part/file', '');
    const { task_id, worker } = await start({ cwd: 'part' });
    remove(join(project, 'part'));
    const gone = { code: 'invalid_state', message: expect.stringContaining('no longer exists') };
    expect(await rested({ task_id })).toMatchObject({ status: 'failed', error: gone });
    expect(isAlive(worker)).toBe(false);
    await expect(resume(task_id)).rejects.toMatchObject(gone);
    put('part/go', '');
    expect((await resume(task_id)).status).toBe('completed');
  });

  test('a moved project stops its task with the cause, and lists and resumes it at the new place', async () => {
    const { start, project, from, grant, script } = useProject(WORKERS.gated);
    const { task_id, worker } = await start();
    const { runner } = grant(task_id);
    const moved = `${project} café`;
    renameSync(project, moved);
    await expect.poll(() => isAlive(runner)).toBe(false);
    expect([isAlive(worker), existsSync(project)]).toEqual([false, false]);
    const [{ status, error }] = (await from(moved).list()).tasks;
    // Either a write or the look at the directory meets the move first.
    expect(`${status}: ${error.message} ${error.hint}`).toMatch(/^failed: .*(?:no longer exists|moved or deleted)/);
    script('worker', 'pwd');
    const task = await from(moved).resume({ task_id, wait_seconds: 80 });
    expect(task).toMatchObject({ status: 'completed', cwd: moved, result: `${moved}\n` });
  });

  test('a runner whose grant is deleted ends with its worker, and the task can be adopted', async () => {
    const { start, grant, grantPath, dispatch, put, resume, betweenChanges } = useProject(WORKERS.gated);
    const { task_id, worker } = await start();
    const { runner } = grant(task_id);
    // A change that is under way would write the grant anew.
    betweenChanges(task_id, () => remove(grantPath(task_id)));
    await expect.poll(() => [runner, worker].some(isAlive)).toBe(false);
    expect((await dispatch.inspect({ task_id })).status).toBe('interrupted');
    put('go', '');
    expect((await resume(task_id)).status).toBe('completed');
  });
});

describe.each(['proc', 'ps'])('identities from %s', (table) => {
  /** A process of no task, with the start that it has, one from another time and one from another boot. */
  function stranger(context) {
    context.skip(table === 'proc' && !existsSync('/proc/self/stat'), 'This system has no /proc.');
    const child = spawn('sleep', ['600'], { detached: true });
    onTestFinished(() => void child.kill('SIGKILL'));
    const { pid, start } = processTable(`${table}-`).one(child.pid);
    const earlier = start.replace(/\d+$/, (time) => String(time - 100));
    return { pid, start, others: [earlier, start.replace(/^proc-\w+|^ps-\d/, (tag) => `${tag}0`)] };
  }

  test('a pid that is reused, also after a reboot, is neither believed nor signalled', async (context) => {
    const { pid, start, others } = stranger(context);
    const { run, dispatch, grantPath, resume } = useProject();
    const { task_id } = await run();
    for (const other of others) {
      const identity = { pid, start: other };
      editJson(grantPath(task_id), {
        status: 'running',
        runner: { ...identity, token: 'f'.repeat(24), children: [identity] },
      });
      expect((await dispatch.cancel({ task_id })).status).toBe('interrupted');
    }
    expect(isAlive({ pid, start })).toBe(true);
    expect((await resume(task_id)).status).toBe('completed');
  });

  test('a stale lock is cleared, and a living one is waited for', (context) => {
    const { pid, start, others } = stranger(context);
    const folder = join(useProject().root, 'locks');
    const dead = spawnSync('true').pid;
    for (const name of [`${dead}.${start}.a`, ...others.map((other) => `${pid}.${other}.a`), '.DS_Store', '0.x']) {
      writeFile(join(folder, name), '');
    }
    expect(withLockSync(folder, () => readdirSync(folder))).toEqual([expect.stringMatching(`^${process.pid}\\.`)]);
    const held = writeFile(join(folder, `${pid}.${start}.a`), '');
    spawn('sh', ['-c', 'sleep 0.3; touch "$1/../released"; rm "$0"', held, folder]);
    expect(withLockSync(folder, () => existsSync(join(folder, '..', 'released')))).toBe(true);
    expect(readdirSync(folder)).toEqual([]);
  });
});
