// Where a worktree starts, and how one task builds on another.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { contentAt, useRepository } from '../tasks/worktree-project.ts';

const start = (host, script, more) => host.call('dispatch_run', { agent: 'shell', prompt: `$ ${script}`, ...more });

test("a git ref as base has none of the user's uncommitted files, and only the task's change is delivered", async () => {
  const { sh, run, act, files } = await useRepository(`
    echo 1 > a; git add a; git commit -qm a; git checkout -qb other; echo o > o; git add o; git commit -qm o; git checkout -q main
    echo dirty | tee a untracked`);
  const task = await run('ls; cat a; echo 1 > new', { base: 'other', title: 'Add new' });
  expect(task.result).toBe('a\no\n1\n');
  const { branch } = await act(task, 'branch');
  expect(sh(`git log --format=%s ${branch}`)).toBe('Add new\no\na\n');
  await act(task, 'apply');
  expect(files()).toEqual({ a: 'dirty\n', untracked: 'dirty\n', new: '1\n' });
});

test('a base that is nothing, or comes with worktree: false, is refused', async () => {
  const { host } = await useRepository();
  for (const more of [{ base: 'nothing' }, { base: '--all' }, { base: 'main', worktree: false }]) {
    expect((await host.fail('dispatch_run', { agent: 'shell', prompt: 'hi', ...more })).code).toBe('invalid_input');
  }
});

test('the last of a chain of five brings them all, as five commits, and the earlier ones count as received', async () => {
  const { host, sh, act, files, delivery, prune } = await useRepository();
  const chain = [];
  for (const step of [1, 2, 3, 4, 5]) {
    const place = step > 1 ? { base: chain.at(-1).task_id } : { worktree: true };
    chain.push(await start(host, `echo ${step} > step${step}; echo ${step} >> a`, { title: `Step ${step}`, ...place }));
  }
  const last = await host.settle(chain[4].task_id);
  expect([last.after, last.warnings]).toEqual([[chain[3].task_id], undefined]);
  await act(last, 'apply');
  expect(files()).toMatchObject({ a: '1\n1\n2\n3\n4\n5\n', step1: '1\n', step5: '5\n' });
  expect(await Promise.all(chain.map(delivery))).toEqual(Array(5).fill('applied'));
  expect((await act(chain[1], 'apply')).files_changed).toEqual([]);

  await act(last, 'revert');
  expect([files(), await delivery(chain[0])]).toEqual([{ a: '1\n' }, 'pending']);
  await act(last, 'commit');
  expect(sh('git log --format="%an %s"; git status --short')).toBe(
    `${[5, 4, 3, 2, 1].map((n) => `test Step ${n}\n`).join('')}test a\n`,
  );
  expect([await delivery(chain[0]), (await prune()).removed.length, sh('git for-each-ref | wc -l').trim()]).toEqual([
    'committed',
    5,
    '1',
  ]);
});

test.each(['apply', 'commit'])(
  'a chain can be delivered step by step with %s, though each step rewrites the same line',
  async (action) => {
    const { sh, run, inWorktree, act, content } = await useRepository();
    const first = await inWorktree('echo first > a', { title: 'First' });
    const second = await run('echo second > a', { base: first.task_id, title: 'Second' });
    await act(first, action);
    await act(first, 'discard');
    await act(second, action);
    const third = await run('echo third > a', { base: second.task_id, title: 'Third' });
    await act(third, action);
    expect([content('a'), sh('git log --format=%s')]).toEqual([
      'third\n',
      action === 'commit' ? 'Third\nSecond\nFirst\na\n' : 'a\n',
    ]);
  },
);

test('a task whose base was discarded says so, and its hint leads on', async () => {
  const { run, inWorktree, resume, act } = await useRepository();
  const first = await inWorktree('echo 1 > b');
  await act(first, 'discard');
  const second = await run('ls', { base: first.task_id });
  expect(second.error).toMatchObject({ code: 'invalid_state', hint: expect.stringContaining('discard') });
  await act(second, 'discard');
  expect((await resume(second, 'ls')).result).toBe('a\n');
});

test('after warns of a worktree whose files the task will not see', async () => {
  const { run, inWorktree, act } = await useRepository();
  const first = await inWorktree('echo 1 > b');
  const after = [first.task_id];
  expect((await run('ls', { after })).warnings).toEqual([expect.stringContaining(`base: "${first.task_id}"`)]);
  expect(await run('ls', { after, cwd: first.worktree })).not.toHaveProperty('warnings');
  await act(first, 'apply');
  expect(await run('ls', { after })).not.toHaveProperty('warnings');
});

test("the path of a worktree is a later task's cwd at once, before it has been made", async () => {
  const { machine, host, sh, act, refusal } = await useRepository('mkdir sub; echo 1 > sub/a', {
    worktree_setup: 'sleep 1; touch sub/ready',
  });
  const gate = join(machine.root, 'gate');
  const waitForGate = `until test -e ${gate}; do sleep 0.1; done`;
  const running = await start(host, waitForGate, { worktree: true });
  const [beside, nested] = await Promise.all([
    start(host, 'ls', { cwd: join(running.worktree, 'sub') }),
    start(host, 'ls sub; echo 1 > n', { cwd: running.worktree, worktree: true }),
  ]);
  for (const { task_id } of [beside, nested]) expect((await host.settle(task_id)).result).toBe('a\nready\n');

  const queued = await start(host, 'echo 2 > b', { worktree: true, after: [running.task_id] });
  const later = await start(host, 'cat b', { cwd: queued.worktree });
  sh(`touch ${gate}`);
  expect((await host.settle(later.task_id)).result).toBe('2\n');
  expect((await refusal(running, 'discard')).message).toContain(nested.task_id);
  await act(nested, 'apply');
  expect(contentAt(running.worktree, 'n')).toBe('1\n');
});
