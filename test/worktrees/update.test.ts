// The ways out of a conflict.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { contentAt, useRepository } from '../tasks/worktree-project.ts';

/** A worker that runs its prompt's last `$ ` line, and the script `resolve` when it is told of conflicts. */
async function useConflict({
  task = 'echo task > a',
  user = 'echo user > a',
  resolve = 'echo both > a',
  run = {},
  settings = {},
  setup = undefined,
} = {}) {
  const repository = await useRepository(setup, settings);
  const { machine, host, sh } = repository;
  const heard = join(machine.root, 'heard');
  machine.script(
    'resolver',
    `tee ${heard} | tail -40 > ${heard}.end; if grep -qi conflict ${heard}.end; then cat a; ${resolve}; else ${task}; fi`,
  );
  const made = await host.run({ agent: 'resolver', prompt: 'Work', title: 'Work', worktree: true, ...run });
  sh(user);
  return { ...repository, task: made, heard: () => contentAt(heard) };
}

test('a conflict names update, the worker resolves the markers, the check runs again, and apply works', async () => {
  const { machine, host, task, act, refusal, files, heard } = await useConflict({
    user: 'echo user > a; echo mine > b',
    run: { verify: 'echo run >> "$HOME/checks"' },
  });
  const error = await refusal(task, 'apply');
  expect(error).toMatchObject({ code: 'conflict', hint: expect.stringContaining('update') });
  expect(error.hint).not.toMatch(/undo/i);
  expect(await act(task, 'update')).toMatchObject({ conflicts: ['a'], files_changed: ['a', 'b'] });
  const resolved = await host.settle(task.task_id);
  expect(resolved).toMatchObject({ status: 'completed', verify: { ok: true } });
  expect(resolved.result).toMatch(/^<{7} this task\ntask\n\|{7} .*\n1\n={7}\nuser\n>{7} the user\n/);
  expect([heard(), contentAt(machine.home, 'checks')]).toEqual([expect.stringContaining('- a\n'), 'run\nrun\n']);
  const applied = await act(task, 'apply');
  expect([applied.files_changed, applied.warnings, files()]).toEqual([['a'], undefined, { a: 'both\n', b: 'mine\n' }]);
});

test('an update without conflicts runs the check and not the worker', async () => {
  const { machine, task, act, heard, files } = await useConflict({
    user: 'echo mine > b',
    run: { verify: 'ls >> "$HOME/checks"' },
  });
  const before = heard();
  expect(await act(task, 'update')).toMatchObject({ files_changed: ['b'], status: 'completed' });
  expect([heard(), contentAt(machine.home, 'checks')]).toEqual([before, 'a\na\nb\n']);
  expect((await act(task, 'update')).files_changed).toEqual([]);
  expect([(await act(task, 'apply')).warnings, files()]).toEqual([undefined, { a: 'task\n', b: 'mine\n' }]);
});

test('markers that the worker leaves fail the task and are never applied, until somebody resolves them', async () => {
  const { host, sh, task, act, refusal, content } = await useConflict({ resolve: 'true' });
  await act(task, 'update');
  expect((await host.settle(task.task_id)).error).toMatchObject({
    code: 'conflict',
    message: expect.stringContaining('markers in: a'),
  });
  for (const action of ['apply', 'commit', 'branch']) expect((await refusal(task, action)).hint).toContain('update');
  expect((await act(task, 'update')).conflicts).toEqual(['a']);
  await host.settle(task.task_id);
  sh('echo by hand > a', task.worktree);
  await act(task, 'apply');
  expect(content('a')).toBe('by hand\n');
});

test("where there can be no markers the worker is told, and the user's version stands unless it acts", async () => {
  const { host, task, act, files, heard } = await useConflict({
    setup: "printf '\\0' > bin; echo 1 | tee a gone; echo ignored > .gitignore; git add .; git commit -qm a",
    task: "printf '\\0task' > bin; echo task | tee gone ignored; rm a; git add -f ignored; mkdir d; echo 1 > d/x",
    user: "printf '\\0user' > bin; rm gone; echo user | tee a ignored d",
    resolve: 'mv gone moved; echo both > ignored',
  });
  expect((await act(task, 'update')).conflicts.sort()).toEqual(['a', 'bin', 'd', 'gone', 'ignored']);
  await host.settle(task.task_id);
  expect(heard()).toContain('could not be given markers');
  await act(task, 'apply');
  expect(files()).toEqual({
    '.gitignore': 'ignored\n',
    a: 'user\n',
    bin: '\0user',
    d: 'user\n',
    ignored: 'both\n',
    moved: 'task\n',
  });
});

test("after an update, commit keeps the worker's commit, and the part that was applied before", async () => {
  const { host, sh, task, act, resume } = await useConflict({
    task: 'if test -e early; then echo task > a; git commit -qam "Change a"; else echo 1 > early; fi',
    user: 'true',
  });
  await act(task, 'apply');
  await resume(task, '');
  sh('echo user > a; git commit -qam user; echo mine > uncommitted');
  await act(task, 'update');
  await host.settle(task.task_id);
  await act(task, 'commit');
  expect(sh('git log --format=%s; git show HEAD:a HEAD:early; git status --short')).toBe(
    'Work\nChange a\nuser\na\nboth\n1\n?? uncommitted\n',
  );
});

test.each([
  ['commits', 'git commit -qam merged'],
  ['does not commit', 'true'],
])('the user merges their branch into the worktree, resolves it and %s: the task applies', async (_how, end) => {
  const { sh, task, act, refusal, files } = await useConflict({
    task: 'echo task > a; git commit -qam task',
    user: 'echo user | tee a b; git add .; git commit -qm user; echo later > b',
  });
  sh('! git merge main', task.worktree);
  expect((await refusal(task, 'apply')).message).toContain('not resolved');
  sh(`echo resolved > a; ${end}`, task.worktree);
  await act(task, 'commit');
  expect([files(), sh('git status --short')]).toEqual([{ a: 'resolved\n', b: 'later\n' }, ' M b\n']);
});

test.each([
  ['both lines, in the checkout', 'f(user)\\nf(task)', false],
  ['one line, in the checkout', 'f(user, task)', false],
  ['one line, in the worktree', 'f(task, user)', true],
])('a file that is merged by hand applies: %s', async (_how, text, inWorktree) => {
  const { sh, task, act, refusal, files } = await useConflict({
    task: 'echo "f(task)" > a; echo 1 > b',
    user: 'echo "f(user)" > a',
  });
  await refusal(task, 'apply');
  sh('echo "f(user )" > a');
  expect((await refusal(task, 'apply')).code).toBe('conflict');
  sh(`printf '${text}\\n' > a`, inWorktree ? task.worktree : undefined);
  await act(task, 'apply');
  expect(files()).toEqual({ a: `${text.replace('\\n', '\n')}\n`, b: '1\n' });
});

test.each([
  ['the task', 'git mv a z', 'sed s/1/edit/ a > t; mv t a; git commit -qam edit'],
  ['the user', 'sed s/1/edit/ a > t; mv t a', 'git mv a z; git commit -qm rename'],
])('an edit follows a file that %s renamed, without the worker', async (_who, script, user) => {
  const { sh, task, act, files } = await useConflict({
    setup: "printf '%s\\n' 1 2 3 > a; git add a; git commit -qm a",
    task: script,
    user,
  });
  expect((await act(task, 'update')).conflicts).toBeUndefined();
  await act(task, 'commit');
  expect([files(), sh('git status --short')]).toEqual([{ z: 'edit\n2\n3\n' }, '']);
});

test('an ignored file in a folder that becomes a file is to be moved, since update cannot help', async () => {
  const { sh, task, act, refusal, content } = await useConflict({
    setup: "mkdir d; echo 1 > d/a; echo '*.o' > .gitignore; git add .; git commit -qm a",
    task: 'rm -r d; echo task > d',
    user: 'echo built > d/a.o',
  });
  expect((await refusal(task, 'apply')).hint).toMatch(/^The change needs the place of the ignored d\/a\.o.*move/);
  sh('mv d/a.o .');
  await act(task, 'apply');
  expect(content('d')).toBe('task\n');
});
