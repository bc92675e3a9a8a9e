// The actions in longer sequences, with the user's own git commands between them.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFile } from '../support/sandbox.mjs';
import { contentAt, useRepository } from '../tasks/worktree-project.ts';

const BASE = "printf '%s\\n' 1 2 3 4 5 6 7 8 9 > a; echo 1 > b; git add .; git commit -qm base";
const WITH_DEPENDENCY = `printf '%s\\n' .env node_modules/ > .gitignore; echo .env > .worktreeinclude; ${BASE}
  echo SECRET > .env; mkdir -p node_modules/x; echo x > node_modules/x/i.js`;
const change = (line, text) => `sed '${line}s/.*/${text}/' a > t; cat t > a; rm t`;
const hook = (machine, body) =>
  writeFile(join(machine.project, '.git/hooks/pre-commit'), `#!/bin/sh\n${body}\n`, 0o755);

test('a conflict stays one after an edit elsewhere, though one side has all the words of the other', async () => {
  const { sh, inWorktree, resume, refusal } = await useRepository(
    `${BASE}; ${change(1, 'on = ready')}; git commit -qam ready`,
  );
  const task = await inWorktree(change(1, 'on = ready | !paused'));
  sh(change(1, 'on = !ready'));
  await refusal(task, 'apply');
  sh('echo more >> a');
  expect((await refusal(task, 'apply')).code).toBe('conflict');
  await resume(task, change(1, 'on = ready | !stopped'));
  expect((await refusal(task, 'apply')).code).toBe('conflict');
});

test('an apply that was undone holds off prune and applies on another branch, and a commit on any branch counts', async () => {
  const { sh, inWorktree, act, prune } = await useRepository(
    `${BASE}; git checkout -qb x; ${change(1, 'x')}; git commit -qam x; git checkout -q main`,
  );
  const task = await inWorktree(change(9, 'task'));
  await act(task, 'apply');
  sh('git checkout -q .');
  expect((await prune()).removed).toEqual([]);
  sh('git checkout -q x');
  await act(task, 'commit');
  expect(sh('sed -n "1p;9p" a; git status --short; git checkout -q main')).toBe('x\ntask\n');
  expect((await prune()).kept).toEqual([]);
});

test('reverting a later task that was never applied does nothing, and a reverted first task comes again with it', async () => {
  const { sh, run, inWorktree, act, delivery } = await useRepository(BASE);
  const first = await inWorktree(change(5, 'five'));
  await act(first, 'apply');
  const second = await run('echo c > c', { base: first.task_id });
  expect([(await act(second, 'revert')).files_changed, await delivery(first)]).toEqual([[], 'applied']);
  sh(change(9, 'mine'));
  await act(first, 'revert');
  expect((await act(second, 'apply')).files_changed).toEqual(['a', 'c']);
  expect(sh('sed -n "5p;9p" a')).toBe('five\nmine\n');
});

test('commit keeps the flag that hides a local secret', async () => {
  const { sh, inWorktree, act } = await useRepository(
    `${BASE}; ${change(1, 'SECRET')}; git update-index --skip-worktree a`,
  );
  await act(await inWorktree(change(9, 'task')), 'commit');
  expect(sh('git ls-files -v; git status --short; git show HEAD:a | sed -n "1p;9p"; head -1 a')).toBe(
    'S a\nH b\n1\ntask\nSECRET\n',
  );
});

test("after apply, update and revert, the user's own files do not count as the task's", async () => {
  const { sh, inWorktree, act } = await useRepository(BASE);
  const task = await inWorktree('echo 2 > b');
  await act(task, 'apply');
  sh(`echo mine > notes; ${change(5, 'try')}`);
  for (const action of ['update', 'revert']) await act(task, action);
  sh('rm notes; git checkout -q a');
  await act(task, 'apply');
  expect(sh('git status --short')).toBe(' M b\n');
});

test('a revert in place restores a file that git was told not to look at, and names an ignored folder that is gone', async () => {
  const { run, act, content } =
    await useRepository(`${BASE}; echo data/ > .git/info/exclude; mkdir data; echo x > data/db
    echo local > b; git update-index --skip-worktree b`);
  const { warnings } = await act(await run('echo worker > b; rm -r data'), 'revert');
  expect([content('b'), warnings]).toEqual(['local\n', [expect.stringMatching(/: data\/$/)]]);
});

test("a worker's edit to a dependency is named when it is pruned", async () => {
  const { inWorktree, prune } = await useRepository(WITH_DEPENDENCY);
  await inWorktree('sleep 0.1; echo fix > node_modules/x/i.js');
  expect((await prune()).removed).toMatchObject([{ notes: [expect.stringMatching(/: node_modules\/x\/i.js$/)] }]);
});

test('a copied .env stays out of every commit when the worker rewrites .gitignore, and so do links that a hook would add', async () => {
  const { machine, sh, inWorktree, act } = await useRepository(WITH_DEPENDENCY);
  hook(machine, 'git add -A');
  const task = await inWorktree(
    'sleep 0.1; echo node_modules/ > .gitignore; echo more >> .env; git add -A; git commit -qm Scaffold --no-verify',
  );
  const { branch, files_changed, left_out } = await act(task, 'branch');
  expect([files_changed, left_out]).toEqual([['.gitignore'], ['.env']]);
  await act(task, 'commit');
  expect(sh(`git log --format= --name-only main~..main main~..${branch} | sort -u`)).toBe('.gitignore\n');
});

test("a branch is refused where its history would hold the user's uncommitted files", async () => {
  const { run, inWorktree, refusal } = await useRepository(`${BASE}; echo SECRET > notes`);
  const first = await inWorktree('echo 2 > b; git commit -qam two');
  for (const place of [{ base: `dispatch/${first.task_id}` }, { cwd: first.worktree, worktree: true }]) {
    expect((await refusal(await run('echo c > c', place), 'branch')).message).toContain('holds your uncommitted files');
  }
});

test("a worker's squash after an update brings no uncommitted line into a commit", async () => {
  const { sh, inWorktree, resume, act } = await useRepository(BASE);
  const task = await inWorktree(`${change(9, 'task')}; git commit -qam one`);
  sh(change(1, 'SECRET'));
  await act(task, 'update');
  await resume(task, 'git reset -q --soft main; git commit -qm Squashed');
  await act(task, 'branch', { branch: 'out' });
  expect(sh("git log -p -U0 --format=%s main..out | grep -v '^[di@]\\|^...  *[ab]/\\|^$'")).toBe(
    'Squashed\n-9\n+task\n',
  );
});

test('a branch does not bring back a commit that the user amended away', async () => {
  const { sh, inWorktree, act } = await useRepository(
    `${BASE}; echo SECRET > key; echo 3 > b; git add .; git commit -qm oops`,
  );
  const task = await inWorktree('echo c > c', { title: 'Add c' });
  sh('git rm -q --cached key; git commit -q --amend -m fixed');
  await act(task, 'branch', { branch: 'out' });
  expect(sh('git log --format=%s out; git ls-tree --name-only out')).toBe('Add c\nfixed\nbase\na\nb\nc\n');
});

test.each([
  ['a hard reset', 'git reset -q --hard HEAD~'],
  ['a mixed reset and an update', 'git reset -q HEAD~', 'update'],
  ['a switch of branch', 'git checkout -qb right HEAD~'],
  ['an amend', 'git commit -q --amend -m Amended'],
])('after %s, commit brings what the branch lacks', async (_what, script, action = 'diff') => {
  const { sh, inWorktree, resume, act } = await useRepository(BASE);
  const task = await inWorktree('echo 2 > b; git commit -qam Two');
  await act(task, 'commit');
  sh(script);
  await act(task, action);
  await resume(task, 'echo c > c');
  await act(task, 'commit');
  expect(sh('git show HEAD:b HEAD:c; git status --short; git rev-list --count HEAD')).toBe('2\nc\n3\n');
});

test.each(['git merge -q out', 'git merge -q --squash out; git commit -qm Squashed'])(
  'after %s, a later turn can take back what the branch brought',
  async (merge) => {
    const { sh, inWorktree, resume, act, prune } = await useRepository(BASE);
    const task = await inWorktree('echo 2 > b; echo debug | tee debug c');
    await act(task, 'branch', { branch: 'out' });
    sh(merge);
    await resume(task, 'rm debug; echo 1 > b');
    await act(task, 'branch');
    await act(task, 'commit');
    expect(sh('ls; cat b; git status --short; git diff main out')).toBe('a\nb\nc\n1\n');
    expect((await prune()).kept).toEqual([]);
  },
);

test("applied lines beside the user's own are not left out of a commit after an update", async () => {
  const { sh, inWorktree, act, refusal } = await useRepository(BASE);
  const task = await inWorktree(`${change(5, 'five')}; echo 2 > b`);
  await act(task, 'apply');
  sh(change(6, 'mine'));
  await act(task, 'update');
  expect((await refusal(task, 'commit')).message).toContain('not committed in: a');
  sh('git commit -qm mine a');
  await act(task, 'commit');
  expect(sh('git status --short; git show HEAD:b')).toBe('2\n');
});

test('a branch that was reset no longer counts, and gets the whole change again', async () => {
  const { sh, inWorktree, act, prune } = await useRepository(BASE);
  const task = await inWorktree('echo 2 > b');
  await act(task, 'branch', { branch: 'out' });
  sh('git branch -f out main');
  expect((await prune()).removed).toEqual([]);
  await act(task, 'branch');
  expect(sh('git show out:b')).toBe('2\n');
});

test("an update from another branch says so, and the task's branch loses nothing by it", async () => {
  const { sh, run, act, refusal } = await useRepository(
    `${BASE}; git checkout -qb feat; echo f > f; git add f; git commit -qm feat; git checkout -q main`,
  );
  const task = await run('echo c > c', { base: 'feat' });
  await act(task, 'branch', { branch: 'out' });
  expect((await act(task, 'update')).warnings).toEqual([expect.stringContaining('only feat had')]);
  expect((await refusal(task, 'branch')).hint).toContain('another name');
  await act(task, 'branch', { branch: 'again' });
  expect(sh('git diff --name-only main out; git diff --name-only main again')).toBe('c\nf\nc\n');
});

test("a conflict with a hook's formatting names update", async () => {
  const { machine, inWorktree, resume, act, refusal } = await useRepository(BASE);
  hook(machine, 'echo pretty > b; git add b');
  const task = await inWorktree('echo ugly > b');
  await act(task, 'commit');
  await resume(task, 'echo more >> b');
  expect((await refusal(task, 'commit')).hint).toContain('update');
});

test("a task from the user's own linked worktree is committed there, and can be read and discarded once that is gone", async () => {
  const { machine, sh, inWorktree, resume, act } = await useRepository(`${BASE}; git worktree add -q side`);
  const task = await inWorktree('echo c > c', { cwd: join(machine.project, 'side') });
  expect((await act(task, 'commit')).branch).toBe('side');
  await resume(task, 'echo d > d');
  sh('git worktree remove side');
  expect((await act(task)).files_changed).toEqual(['d']);
  expect(contentAt((await act(task, 'discard')).diff_file)).toContain('+d');
  expect(sh('git for-each-ref --format="%(refname)"')).toBe('refs/heads/main\nrefs/heads/side\n');
});

test("an earlier task that was updated commits none of the user's files after the later one is delivered", async () => {
  const { sh, run, inWorktree, act } = await useRepository(BASE);
  const first = await inWorktree('echo c > c');
  const second = await run('echo d > d', { base: first.task_id });
  sh(change(1, 'SECRET'));
  await act(first, 'update');
  for (const task of [second, first]) await act(task, 'commit');
  expect(sh('git status --short; git rev-list --count HEAD')).toBe(' M a\n3\n');
});

test('after git revert, commit brings the whole change again', async () => {
  const { sh, inWorktree, resume, act } = await useRepository(BASE);
  const task = await inWorktree(`${change(1, 'task')}; echo c > c`);
  await act(task, 'commit');
  sh('git revert --no-edit HEAD');
  await resume(task, 'echo mended > c');
  await act(task, 'commit');
  expect(sh('git status --short; git show HEAD:c; git show HEAD:a | head -1')).toBe('mended\ntask\n');
});

test("a worker's reset that takes back the user's uncommitted work is warned of, and commit refuses it", async () => {
  const { inWorktree, act, refusal, files } = await useRepository(`${BASE}; ${change(1, 'mine')}; echo mine > notes`);
  const task = await inWorktree(`git reset -q --hard main; ${change(9, 'task')}`);
  const before = files();
  expect((await act(task, 'diff')).warnings).toEqual([expect.stringMatching(/had not committed, in: a, notes$/)]);
  expect((await refusal(task, 'commit')).message).toMatch(/not committed in: a, notes$/);
  expect(files()).toEqual(before);
  const harmless = await inWorktree(`${change(9, 'task')}; mv notes renamed`);
  expect((await act(harmless, 'diff')).warnings).toBeUndefined();
});

test('an earlier task that came with its chain and was then committed can still be reverted', async () => {
  const { sh, run, inWorktree, act } = await useRepository(BASE);
  const first = await inWorktree('echo c > c');
  await act(await run('echo d > d', { base: first.task_id }), 'apply');
  await act(first, 'commit');
  await act(first, 'revert');
  expect(sh('git status --short')).toBe(' D c\n?? d\n');
});
