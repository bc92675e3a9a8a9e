import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { signalProcess } from '../../src/system/processes.ts';
import { contentAt, contents, useRepository } from '../tasks/worktree-project.ts';

const FIVE = "printf '%s\\n' 1 2 3 4 5";
const top = (text) => `(echo ${text}; tail -n +2 a) > t; cat t > a; rm t`;

test("revert undoes each apply of a task, keeps the user's later edits, and the task applies again", async () => {
  const { sh, inWorktree, resume, act, files, delivery } = await useRepository(
    `${FIVE} > a; git add a; git commit -qm a; echo mine > notes; chmod 600 notes`,
  );
  const task = await inWorktree('echo one >> a; rm notes; mkdir d; echo 1 > d/new');
  await act(task, 'apply');
  await resume(task, 'echo two >> a');
  await act(task, 'apply');
  sh(top('later'));
  expect(await act(task, 'revert')).toMatchObject({
    files_changed: ['a', 'd/new', 'notes'],
    reverted: true,
    applied: false,
  });
  expect([files(), await delivery(task)]).toEqual([{ a: 'later\n2\n3\n4\n5\n', notes: '(600) mine\n' }, 'pending']);
  expect((await act(task, 'revert')).files_changed).toEqual([]);
  await act(task, 'apply');
  await act(task, 'discard');
  expect(files()).toEqual({ a: 'later\n2\n3\n4\n5\none\ntwo\n', 'd/new': '1\n' });
  const { kept_in, delivery: last } = await act(task, 'revert');
  expect([files().a, contentAt(kept_in, 'd/new'), last]).toEqual(['later\n2\n3\n4\n5\n', '1\n', 'discarded']);
});

test('revert undoes what a task did in place, to uncommitted, untracked and ignored files too', async () => {
  const { sh, run, resume, act, files } = await useRepository(`
    git config core.autocrlf input; ${FIVE} | tee a clean; printf '1\\r\\n2\\r\\n' > dos; printf '%s\\n' .env log cache > .gitignore
    git add .; git commit -qm a; mkdir cache; echo dirty >> a; echo mine | tee untracked .env log cache/x; chmod 600 untracked dos; ln -s a link`);
  const before = files();
  const task = await run(
    "git checkout -q a; echo task >> a; rm untracked .env link clean; printf '3\\r\\n' >> dos; echo line >> log; mkdir d; echo 1 > d/new",
  );
  sh(top('between'));
  await resume(task, 'echo again >> a; : > .gitignore');
  sh('echo later > mine');
  const { kept_in } = await act(task, 'revert');
  expect(files()).toEqual({ ...before, a: 'between\n2\n3\n4\n5\ndirty\n', mine: 'later\n', log: 'mine\nline\n' });
  expect(contents(kept_in)).toMatchObject({ 'd/new': '1\n' });
});

test('an edit to the lines of the task stops a revert, and a second call leaves that file as it is', async () => {
  const { sh, run, act, refusal, files } = await useRepository();
  const task = await run('echo task | tee a b');
  sh('echo later > a');
  const { code, hint } = await refusal(task, 'revert');
  expect([code, files()]).toEqual(['conflict', { a: 'later\n', b: 'task\n' }]);
  expect(contentAt(/is in (\S+)\.$/.exec(hint)[1], 'a')).toBe('1\n');
  expect([(await act(task, 'revert')).warnings[0], files()]).toEqual([
    expect.stringContaining('stay as you edited'),
    { a: 'later\n' },
  ]);
});

test('a turn whose runner was killed can be reverted, and commits are named and stay', async () => {
  const { machine, host, sh, act, refusal, files } = await useRepository(
    'echo 1 > a; git add a; git commit -qm a; echo mine > notes',
  );
  const prompt = '$ echo 2 > a; git commit -qam task; rm notes; sleep 600';
  const task = await host.call('dispatch_run', { agent: 'shell', prompt });
  await expect.poll(() => existsSync(`${machine.project}/notes`)).toBe(false);
  expect((await refusal(task, 'revert')).code).toBe('invalid_state');
  signalProcess(machine.grant(task.task_id).runner.pid, 'SIGKILL');
  await host.settle(task.task_id);
  expect((await act(task, 'revert')).warnings).toEqual([
    expect.stringContaining('cut short'),
    expect.stringContaining('commits'),
  ]);
  expect([files(), sh('git log --format=%s')]).toEqual([{ a: '1\n', notes: 'mine\n' }, 'task\na\n']);
});

test('a large file comes back if it was deleted, and is named if it was written into', async () => {
  const { sh, run, act } = await useRepository('head -c 34000000 /dev/zero | tee deleted > written');
  const { warnings } = await act(await run('rm deleted; echo x >> written'), 'revert');
  expect([warnings, sh('wc -c < deleted').trim()]).toEqual([
    [expect.stringMatching(/no earlier copy.*: written$/)],
    '34000000',
  ]);
});

test('an ignored file that a command changed is named, with a copy of what it held before the first turn', async () => {
  const { run, resume, act, content } = await useRepository(
    "echo '*.json' > .gitignore; git add .; git commit -qm a; echo mine | tee local.json same.json",
  );
  const task = await run('echo first > local.json');
  await resume(task, 'echo second > local.json');
  const [, folder] = /: local\.json\. .* is in (.*)\.$/.exec((await act(task, 'revert')).warnings[0]);
  expect([content('local.json'), contents(folder)]).toEqual(['second\n', { 'local.json': 'mine\n' }]);
});
