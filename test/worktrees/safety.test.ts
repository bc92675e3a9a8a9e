// Apply harms no file of the user's, and nothing that a worker wrote is lost.
import { existsSync, readdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemProgram } from '../support/sandbox.mjs';
import { contentAt, contents, useRepository } from '../tasks/worktree-project.ts';

const FIVE = "printf '%s\\n' 1 2 3 4 5";
const COMMIT = 'git add -A; git commit -qm';

test('a required filter that fails writes nothing, and the retry keeps the edit of the user', async () => {
  const { sh, inWorktree, act, refusal, files } = await useRepository(`
    git config filter.f.clean cat; git config filter.f.smudge cat; git config filter.f.required true
    echo 'z filter=f' > .gitattributes; ${FIVE} | tee a z; ${COMMIT} a`);
  const task = await inWorktree("printf '%s\\n' task 2 3 4 5 | tee a z");
  sh('echo user >> z; git config filter.f.smudge false');
  const before = files();
  expect((await refusal(task, 'apply')).message).toContain('filter');
  expect(files()).toEqual(before);
  sh('git config filter.f.smudge cat');
  await act(task, 'apply');
  expect(files()).toMatchObject({ a: 'task\n2\n3\n4\n5\n', z: 'task\n2\n3\n4\n5\nuser\n' });
});

test.skipIf(process.getuid() === 0)('a folder that cannot be written undoes the files before it', async () => {
  const { sh, inWorktree, act, refusal, files } = await useRepository(`mkdir z; echo 1 | tee a b z/c; ${COMMIT} a`);
  const task = await inWorktree('rm a; mkdir new; echo 2 | tee b new/d z/c');
  sh('chmod 555 z');
  const before = files();
  const error = await refusal(task, 'apply');
  sh('chmod 755 z; test ! -e new');
  expect([error.message, files()]).toEqual([expect.stringContaining('Nothing was written'), before]);
  await act(task, 'apply');
  expect(files()).toEqual({ b: '2\n', 'new/d': '2\n', 'z/c': '2\n' });
});

test.skipIf(process.platform === 'darwin')(
  'a name that is not UTF-8 is shown, applied, committed and reverted',
  async () => {
    const name = `"$(printf 'caf\\351.txt')"`;
    const { sh, inWorktree, act, files } = await useRepository(`${FIVE} > ${name}; ${COMMIT} a`);
    const task = await inWorktree(`echo task >> ${name}; mkdir ${name}.d; echo 1 > ${name}.d/é`);
    sh(`printf '%s\\n' user 2 3 4 5 > ${name}`);
    expect(task.files_changed).toContain('caf\\xe9.txt');
    expect((await act(task, 'commit')).files_changed).toEqual(['caf\\xe9.txt', 'caf\\xe9.txt.d/é']);
    expect(files()['caf\xe9.txt']).toBe('user\n2\n3\n4\n5\ntask\n');
    expect(sh(`git show HEAD:${name}`)).toBe('1\n2\n3\n4\n5\ntask\n');
    await act(task, 'revert');
    expect(files()).toEqual({ 'caf\xe9.txt': 'user\n2\n3\n4\n5\n' });
  },
);

test('what is written outside a sparse checkout is delivered, and the rest of it stays away', async () => {
  const { sh, inWorktree, act, files } = await useRepository(`
    mkdir in out; echo 1 | tee in/a out/b out/c; ${COMMIT} a; git sparse-checkout set --sparse-index in`);
  const task = await inWorktree('mkdir -p out new; echo 2 | tee out/b new/d');
  expect((await act(task, 'commit')).files_changed).toEqual(['new/d', 'out/b']);
  expect(files()).toEqual({ 'in/a': '1\n', 'new/d': '2\n', 'out/b': '2\n' });
  expect(sh('git ls-tree -r --name-only HEAD; git status --short')).toBe('in/a\nnew/d\nout/b\nout/c\n');
  expect((await act(task, 'discard')).discarded).toBe(true);
});

test("a mode is delivered though core.fileMode is off, and a worker's attributes hide no line", async () => {
  const { inWorktree, act, files } = await useRepository(
    `echo 1 | tee a run; ${COMMIT} a; git config core.fileMode false`,
  );
  const task = await inWorktree("chmod +x run; echo '* -diff' > .gitattributes; echo hidden > a");
  expect((await act(task, 'apply')).diff).toContain('+hidden');
  expect(files().run).toBe('(755) 1\n');
});

test.skipIf(!systemProgram('git-crypt'))(
  'in an unlocked git-crypt repository the worker reads plain text, and commits stay encrypted',
  async () => {
    const { machine, sh, inWorktree, act, content } = await useRepository('');
    machine.addSystemProgram('git-crypt');
    sh(`git-crypt init; echo 'secret filter=git-crypt diff=git-crypt' > .gitattributes; ${FIVE} > secret; ${COMMIT} a`);
    const task = await inWorktree('head -1 secret; echo task >> secret');
    expect(task.result).toBe('1\n');
    sh(`printf '%s\\n' user 2 3 4 5 > secret; ${COMMIT} user`);
    expect((await act(task, 'commit')).diff).toContain('+task');
    expect(content('secret')).toBe('user\n2\n3\n4\n5\ntask\n');
    expect(sh('git cat-file blob HEAD:secret | head -c 10 | tr -d "\\0"; git status --short')).toBe('GITCRYPT');
  },
);

test.skipIf(!systemProgram('git-lfs'))(
  'a file of Git LFS arrives with its content, and is committed as a pointer',
  async () => {
    const { machine, sh, inWorktree, act, files } = await useRepository('');
    machine.addSystemProgram('git-lfs');
    sh(`git lfs install --local; git lfs track '*.bin'; echo old > a.bin; ${COMMIT} a`);
    const task = await inWorktree("echo more >> a.bin; git lfs track '*.dat'; echo new > b.dat");
    await act(task, 'commit');
    expect(files()).toMatchObject({ 'a.bin': 'old\nmore\n', 'b.dat': 'new\n' });
    expect(sh('git show HEAD:a.bin HEAD:b.dat | grep -c ^oid; git status --short; git lfs fsck --objects')).toMatch(
      /^2\n.*OK/,
    );
  },
);

test('what is written in a submodule is named, holds off prune, and is kept by discard', async () => {
  const { inWorktree, act, prune } = await useRepository(`
    git init -q lib; (cd lib; echo 1 > old.c; ${COMMIT} lib); git submodule -q add ./lib lib; ${COMMIT} a`);
  const task = await inWorktree('echo new > lib/new.c');
  expect((await act(task, 'apply')).left_out).toEqual(['lib/new.c']);
  expect((await prune()).kept).toMatchObject([{ reason: expect.stringContaining('lib/new.c') }]);
  expect(contentAt((await act(task, 'discard')).kept_in, 'lib/new.c')).toBe('new\n');
});

test('discard names the ignored files of the worker and keeps them until prune, but not what the set-up brought', async () => {
  const { machine, inWorktree, act, prune } = await useRepository(`
    printf '%s\\n' out .env node_modules > .gitignore; echo .env > .worktreeinclude; ${COMMIT} a; echo key > .env`);
  const task = await inWorktree(
    'sleep 0.1; test -f .env && mkdir out node_modules; echo 1 | tee out/report.csv node_modules/x',
  );
  const { stderr } = await machine.cli(['apply', task.task_id]);
  expect(stderr).toContain('not applied: out/report.csv\n');
  const { left_out, kept_in, warnings } = await act(task, 'discard');
  expect([left_out, contents(kept_in), warnings]).toEqual([
    ['out/report.csv'],
    { 'out/report.csv': '1\n' },
    [expect.stringContaining('node_modules/x')],
  ]);
  await prune();
  expect(existsSync(kept_in)).toBe(false);
});

test('discard keeps commits that only the branch had, and each discard has a patch of its own', async () => {
  const { sh, inWorktree, resume, act } = await useRepository();
  const task = await inWorktree(`echo 1 > b; ${COMMIT} stray; git checkout -q --detach HEAD~; echo first > c`);
  const first = await act(task, 'discard');
  expect(
    sh(`git fetch -q ${first.kept_in}/branch.bundle dispatch/${task.task_id}; git log -1 --format=%s FETCH_HEAD`),
  ).toBe('stray\n');
  await resume(task, 'echo second > c');
  const second = await act(task, 'discard');
  expect([first, second].map(({ diff_file }) => /\+(\w+)\n/.exec(contentAt(diff_file))[1])).toEqual([
    'first',
    'second',
  ]);
});

test("git merge takes the task's branch, and the task then counts as applied", async () => {
  const { sh, inWorktree, act, content, prune } = await useRepository();
  const task = await inWorktree(`echo 2 > a; ${COMMIT} work`);
  expect(sh(`git merge dispatch/${task.task_id} 2>&1`)).not.toMatch(/up to date|ambiguous/);
  sh('echo 3 > a');
  expect(await act(task, 'apply')).toMatchObject({ files_changed: [], delivery: 'applied' });
  expect([content('a'), (await prune()).kept]).toEqual(['3\n', []]);
});

test.each([
  ['git checkout', 'git checkout -q .'],
  ['git stash', 'git stash -qu'],
  ['git reset and git clean', 'git reset -q --hard; git clean -qf'],
])('an apply that is undone with %s applies again', async (_how, undo) => {
  const { sh, inWorktree, act, files, content } = await useRepository(`${FIVE} > a; ${COMMIT} a`);
  const task = await inWorktree('echo task >> a; echo new > b');
  sh("printf '%s\\n' user 2 3 4 5 > a");
  await act(task, 'apply');
  sh(undo);
  expect(await act(task)).toMatchObject({ applied: false, delivery: 'pending' });
  await act(task, 'apply');
  expect(files()).toEqual({ a: '1\n2\n3\n4\n5\ntask\n', b: 'new\n' });
  sh('echo later >> a');
  expect([(await act(task, 'apply')).files_changed, content('a')]).toEqual([[], '1\n2\n3\n4\n5\ntask\nlater\n']);
});

test('apply warns after a failed check, and after a turn or an edit that was not checked', async () => {
  const { host, sh, inWorktree, act } = await useRepository(undefined, { verify_retries: 0 });
  const failed = await inWorktree('echo 1 > b', { verify: 'false' });
  expect((await act(failed, 'apply')).warnings).toEqual([expect.stringContaining('check failed')]);

  const task = await inWorktree('echo 1 > c', { verify: 'true' });
  expect((await act(task, 'apply')).warnings).toBeUndefined();
  sh('echo 2 > c', task.worktree);
  expect((await act(task, 'apply')).warnings).toEqual([expect.stringContaining('not been checked')]);
  await host.call('resume', { task_id: task.task_id, message: 'Next:\n$ echo 3 > c; sleep 600' });
  await expect.poll(() => contentAt(task.worktree, 'c')).toBe('3\n');
  expect((await host.call('cancel', { task_id: task.task_id })).verify).toBeUndefined();
  expect((await act(task, 'apply')).warnings).toEqual([expect.stringContaining('not been checked')]);
});

test("git's garbage collection takes nothing from a task that waits, or that is yet to be applied", async () => {
  const { machine, host, sh, act, files } = await useRepository(undefined, { max_concurrent: 1 });
  const gate = join(machine.root, 'gate');
  const run = (script, more) => host.call('dispatch_run', { agent: 'shell', prompt: `$ ${script}`, ...more });
  await run(`until test -e ${gate}; do sleep 0.1; done`);
  sh('echo dirty > b');
  const queued = await run('cp b c; git reset -q --soft HEAD~', { worktree: true });
  const collect = 'git worktree prune; git reflog expire --expire=now --all; git gc -q --prune=now';
  sh(`rm b; ${collect}; touch ${gate}`);
  await host.settle(queued.task_id);
  sh(collect);
  await act(queued, 'apply');
  sh(collect);
  expect(files()).toEqual({ a: '1\n', c: 'dirty\n' });
  await act(queued, 'revert');
  expect(files()).toEqual({ a: '1\n' });
});

test('after the project is renamed, git works in the worktree again, and the task applies', async () => {
  const { machine, inWorktree } = await useRepository(`
    git init -q lib; (cd lib; echo 1 > x; ${COMMIT} lib); git submodule -q add ./lib lib; ${COMMIT} a`);
  const { task_id } = await inWorktree('echo 1 > b');
  const cwd = join(machine.root, 'renamed');
  renameSync(machine.project, cwd);
  const call = async (...args) => (await machine.cli([...args, '--json'], { cwd })).json().data;
  const resumed = await call('resume', task_id, `Next:\n$ git status --short; ${COMMIT} b`, '--wait');
  expect(resumed).toMatchObject({ status: 'completed', result: '?? b\n' });
  expect((await call('apply', task_id, 'commit')).delivery).toBe('committed');
  expect([(await call('apply', task_id, 'discard')).discarded, contentAt(cwd, 'b')]).toEqual([true, '1\n']);
  expect(readdirSync(join(cwd, '.git'))).not.toContain('worktrees');
});

test('a new clone of the project takes the task over, and another repository in its place loses none of its files', async () => {
  const { sh, inWorktree, act, refusal, content, prune } = await useRepository();
  const [first, second] = [await inWorktree('echo 1 > b'), await inWorktree('echo 2 > c')];
  sh('git clone -q . ../clone; rm -rf .git; mv ../clone/.git .');
  expect([(await act(first, 'apply')).files_changed, content('b')]).toEqual([['b'], '1\n']);

  sh(`rm -rf .git; git init -q; echo other > a; ${COMMIT} other`);
  expect(await refusal(second, 'apply')).toMatchObject({
    code: 'invalid_state',
    hint: expect.stringContaining(second.worktree),
  });
  expect((await prune()).removed).toEqual([]);
  expect(contentAt((await act(second, 'discard')).kept_in, 'files', 'c')).toBe('2\n');
});

test('a large untracked file is copied and never enters the repository, and neither does one that is discarded', async () => {
  const { machine, sh, inWorktree, act } = await useRepository(
    `echo 1 > a; ${COMMIT} a; head -c 40000000 /dev/urandom > big`,
  );
  const task = await inWorktree('wc -c < big; echo more >> big; head -c 3000000 /dev/urandom > made');
  expect([task.result.trim(), task.warnings]).toEqual(['40000000', [expect.stringContaining('big')]]);
  const { files_changed, left_out, kept_in } = await act(task, 'discard');
  expect([files_changed, left_out, statSync(join(kept_in, 'big')).size]).toEqual([['made'], ['big'], 40_000_005]);
  expect(sh('find .git -type f -size +500k')).toBe('');
  expect(statSync(join(machine.project, 'big')).size).toBe(40_000_000);
});

test('of several untracked files that are large together, the largest are only copied', async () => {
  const { sh, inWorktree } = await useRepository('for n in 2 20 21; do head -c $((n * 1000000)) /dev/zero > f$n; done');
  const task = await inWorktree('ls');
  expect([task.result, sh(`git ls-tree --name-only dispatch/${task.task_id}`)]).toEqual([
    'f2\nf20\nf21\n',
    'f2\nf20\n',
  ]);
});

test('a file that was committed before an attribute converted it is changed only where the worker edits it', async () => {
  const { sh, inWorktree, act, content } = await useRepository(
    `printf '1\\r\\n2\\r\\n' | tee edited.txt other.txt; git add .; echo '*.txt text' > .gitattributes; git add .gitattributes; git commit -qm a`,
  );
  const task = await inWorktree(`touch other.txt; printf 'task\\r\\n2\\r\\n' > edited.txt`);
  expect((await act(task, 'commit')).files_changed).toEqual(['edited.txt']);
  expect([content('edited.txt'), sh('git show --format= --name-only')]).toEqual(['task\r\n2\r\n', 'edited.txt\n']);
});

test('a project in a folder named worktrees applies', async () => {
  const { machine, inWorktree, act, content } = await useRepository(
    `git init -q worktrees; cd worktrees; echo 1 > a; ${COMMIT} a`,
  );
  await act(await inWorktree('echo 2 > a', { cwd: join(machine.project, 'worktrees') }), 'apply');
  expect(content('worktrees/a')).toBe('2\n');
});

test.skipIf(process.getuid() === 0)('an ignored folder that cannot be read is named, and stops no apply', async () => {
  const { sh, inWorktree, act } = await useRepository(`echo data > .gitignore; ${COMMIT} a`);
  const task = await inWorktree('mkdir -p data/db; echo 1 | tee b data/db/rows; chmod 0 data/db');
  const applied = await act(task, 'apply').finally(() => sh('chmod 700 data/db', task.worktree));
  expect(applied).toMatchObject({ files_changed: ['b'], left_out: ['data/'] });
});
