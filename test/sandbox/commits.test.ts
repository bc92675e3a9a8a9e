import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { worktreeOrigin } from '../../src/git/worktree.ts';
import { explainRefusal } from '../../src/sandbox/refusals.ts';
import { findProgram } from '../../src/system/locate.ts';
import { unreceived } from '../../src/tasks/worktree/discard.ts';
import { makeWorktree } from '../../src/tasks/worktree/origin.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';
import { useSandbox } from './confined.ts';

/** A repository with one commit, a task's worktree, and the sandbox around that. */
async function useWorktree(initArgs = []) {
  const machine = useMachine();
  machine.git('init', ...initArgs);
  writeFile(join(machine.project, 'a.txt'), 'a\n');
  machine.git('add', '-A');
  machine.git('commit', '-m', 'Start');
  machine.git('branch', 'dispatch/other');
  const home = join(machine.home, '.dispatch');
  const planned = { path: join(home, 'worktrees', 'own'), branch: 'dispatch/own', state: 'planned' };
  const origin = await worktreeOrigin(machine.project, machine.env);
  const worktree = await makeWorktree({ home, id: 'own' }, { ...origin, ...planned }, machine.env);
  const checkout = { top: worktree.path, gitDir: worktree.git_dir, branch: worktree.branch, env: machine.env };
  const confined = await useSandbox(machine, { workspace: [worktree.path], checkout });
  return {
    ...confined,
    machine,
    worktree,
    reasonToKeep: async () => (await unreceived({ home, id: 'own' }, worktree, machine.env, [])).reason,
    /** Runs git as an approved command would. */
    async outside(...args) {
      const release = await confined.sandbox.letOut();
      machine.git('-C', worktree.path, '-c', 'core.editor=true', ...args);
      await release?.();
    },
    git: (...args) => machine.git('-C', worktree.path, ...args),
    subjects: () => machine.git('log', '--format=%s', 'refs/heads/dispatch/own').trim().split('\n'),
  };
}

const OK = { code: 0, output: '' };
const commit = (name) => `echo ${name} > ${name}.txt && git add -A && git commit -qm ${name}`;

test.each([[[]], [['--object-format=sha256']]])(
  "commits reach the task's branch, made as the user would make them (%j)",
  async (args) => {
    const { machine, run, git, subjects, warnings } = await useWorktree(args);
    const identity = writeFile(join(machine.home, 'work.gitconfig'), '[user]\nemail = work@example.com\n');
    machine.git('config', '--global', `includeIf.gitdir:${machine.project}/.path`, identity);
    writeFile(join(machine.project, '.git/hooks/commit-msg'), '#!/bin/sh\nprintf "\\nHooked\\n" >> "$1"\n', 0o755);
    expect(await run(`${commit('b')} && git branch --show-current`)).toEqual({ code: 0, output: 'dispatch/own\n' });
    expect(await run(`${commit('c')} && git commit -q --amend -m amended`)).toEqual(OK);
    expect(subjects()).toEqual(['amended', 'b', 'Start']);
    expect(git('log', '-1', '--format=%ae %b').trim()).toBe('work@example.com Hooked');
    expect([git('status', '--porcelain'), machine.git('fsck', '--no-dangling'), warnings]).toEqual(['', '', []]);
  },
);

test("a user's signing does not stop the worker's commit, and stays set for the user", async () => {
  const { machine, run, git, subjects } = await useWorktree();
  machine.git('config', 'commit.gpgsign', 'true');
  machine.git('config', 'gpg.program', 'false');
  expect(await run(commit('b'))).toEqual(OK);
  expect([subjects(), git('config', 'commit.gpgsign')]).toEqual([['b', 'Start'], 'true\n']);
});

test("no other branch, tag, setting or object of the user's repository can be touched", async () => {
  const { machine, run, succeeding } = await useWorktree();
  const refs = () => machine.git('for-each-ref').replace(/.*dispatch\/own\n/g, '');
  const before = refs();
  const real = join(machine.project, '.git');
  expect(await run(commit('b'))).toEqual(OK);
  const refused = [
    'git update-ref refs/heads/main HEAD',
    'git branch feature',
    'git config core.fsmonitor ./a.txt',
    'echo x > "$(git rev-parse --git-path hooks)/pre-commit"',
    'echo /tmp > "$(git rev-parse --git-dir)/commondir"',
    'echo "gitdir: ." > .git',
    `git rev-parse HEAD > ${real}/refs/heads/dispatch/other`,
    `rm -rf ${real}/objects/??`,
    `git push -q ${real} HEAD:refs/heads/pushed`,
  ];
  expect(await succeeding(refused)).toEqual([]);
  await run('git branch -f dispatch/other HEAD; git tag v1; git gc -q --prune=now');
  expect([refs(), machine.git('fsck', '--no-dangling')]).toEqual([before, '']);
});

test('what is staged passes both ways, and so does a commit that the user makes between commands', async () => {
  const { run, git, subjects, worktree } = await useWorktree();
  expect(await run(`echo b > "$(printf 'b\\303\\251.txt')" && git add -A && git rm -q a.txt`)).toEqual(OK);
  git('commit', '-m', 'Outside');
  writeFile(join(worktree.path, 'c.txt'), 'c\n');
  git('add', 'c.txt');
  expect(await run('git commit -qm Inside && git status --porcelain')).toEqual(OK);
  expect([subjects(), git('ls-files', '-z')]).toEqual([['Inside', 'Outside', 'Start'], 'bé.txt\0c.txt\0']);
});

test('a merge and a rebase with a conflict can each be finished over several commands', async () => {
  const { machine, run, git, subjects } = await useWorktree();
  writeFile(join(machine.project, 'a.txt'), 'main\n');
  machine.git('commit', '-am', 'Main');
  await run('echo own > a.txt && git commit -qam Own');
  expect((await run('git merge main')).output).toContain('CONFLICT');
  expect(git('status', '--porcelain')).toBe('UU a.txt\n');
  expect(await run('echo both > a.txt && git commit -qam Merged')).toEqual(OK);
  expect(git('log', '-1', '--format=%p').split(' ')).toHaveLength(2);
  expect((await run('git reset -q --hard HEAD^ && git rebase main')).output).toContain('CONFLICT');
  git('status');
  expect((await run('echo both > a.txt && git add -A && GIT_EDITOR=true git rebase --continue')).code).toBe(0);
  expect([subjects(), git('status', '--porcelain')]).toEqual([['Own', 'Main', 'Start'], '']);
});

test("a stash lasts between commands, is not the user's, and keeps its worktree from being pruned", async () => {
  const { machine, run, git, reasonToKeep } = await useWorktree();
  expect(await run('echo b > a.txt && echo n > new.txt && git stash -q -u && git clean -qfd')).toEqual(OK);
  expect(machine.git('stash', 'list')).toBe('');
  expect(await reasonToKeep()).toBe('its worker left a stash in its private repository');
  expect(await run('git stash pop -q')).toEqual(OK);
  expect(git('status', '--porcelain')).toBe(' M a.txt\n?? new.txt\n');
});

test('a branch that names no sound commit is not taken over, and the files stay', async () => {
  const { run, subjects, warnings, worktree, machine } = await useWorktree();
  await run(
    `${commit('b')} && rm -f "$(git rev-parse --git-path objects)/$(git rev-parse HEAD:b.txt | sed 's|..|&/|')"`,
  );
  expect(warnings).toEqual([expect.stringContaining('did not reach dispatch/own')]);
  expect([subjects(), readFileSync(join(worktree.path, 'b.txt'), 'utf8')]).toEqual([['Start'], 'b\n']);
  expect(await run('git add -A && git commit -qm again')).toEqual(OK);
  expect([subjects(), machine.git('fsck', '--no-dangling')]).toEqual([['again', 'Start'], '']);
});

test('git outside the sandbox does not obey a repository that a command has made', async () => {
  const { machine, run, git, reasonToKeep } = await useWorktree();
  const ran = join(machine.home, 'ran');
  const inner = `git init -q inner && cd inner && ${commit('i')} && echo '* filter=f' > .gitattributes && cd ..`;
  await run(
    `${inner} && git add inner && git commit -qm link && git -C inner config filter.f.clean 'touch ${ran}' && echo j > inner/i.txt`,
  );
  git('status');
  expect(await reasonToKeep()).toContain('inner/');
  expect(existsSync(ran)).toBe(false);
});

test('a commit is kept when a command outside starts and ends while it is being made', async () => {
  const { run, outside, subjects, temporary, warnings } = await useWorktree();
  const slow = run(`touch $TMPDIR/up; until [ -e $TMPDIR/go ]; do sleep 0.05; done; ${commit('inside')}`);
  await expect.poll(() => existsSync(join(temporary, 'up'))).toBe(true);
  await outside('commit', '--allow-empty', '-m', 'outside');
  expect(subjects()).toEqual(['outside', 'Start']);
  writeFile(join(temporary, 'go'), '');
  expect([await slow, subjects(), warnings]).toEqual([OK, ['inside', 'outside', 'Start'], []]);
});

test("a command outside finds the worker's stash and rebase, and never takes the user's stash for it", async () => {
  const { machine, run, outside, git, subjects } = await useWorktree();
  writeFile(join(machine.project, 'a.txt'), 'main\n');
  machine.git('commit', '-am', 'Main');
  writeFile(join(machine.project, 'a.txt'), 'the user\n');
  machine.git('stash');
  await run('echo own > a.txt && git stash -q');
  await outside('stash', 'pop');
  expect([git('diff').includes('+own'), machine.git('stash', 'list').includes('stash@{0}')]).toEqual([true, true]);
  await run('git commit -qam Own; git rebase main; echo both > a.txt; git add -A');
  await outside('rebase', '--continue');
  await outside('tag', 'v1');
  expect([subjects(), machine.git('tag')]).toEqual([['Own', 'Main', 'Start'], 'v1\n']);
});

test.each([
  ['git switch -qc dispatch/try', 'git switch -q -', 'another branch'],
  ['git checkout -q --detach', 'true', 'a HEAD that is not on dispatch/own'],
])(
  'a commit after "%s" is named, can be found, and keeps its worktree from being pruned',
  async (before, after, what) => {
    const { machine, run, sandbox, warnings, reasonToKeep } = await useWorktree();
    expect(await run(`${before} && ${commit('elsewhere')} && ${after} && rm -f elsewhere.txt`)).toEqual(OK);
    await sandbox.endTurn();
    expect([warnings[0], await reasonToKeep()]).toEqual([expect.stringContaining(what), expect.stringContaining(what)]);
    expect(machine.git(...warnings[0].split('run: git ')[1].split(' '))).toContain('elsewhere');
  },
);

test("a lock on the worktree's index does not make the next commit undo the last", async () => {
  const { run, git, warnings, worktree } = await useWorktree();
  const lock = writeFile(join(worktree.git_dir, 'index.lock'), '');
  expect(await run(commit('b'))).toEqual(OK);
  expect(warnings).toEqual([expect.stringContaining('index is behind')]);
  rmSync(lock);
  git('status');
  expect(
    await run('echo c > c.txt && git add c.txt && git commit -qm c && touch "$(git rev-parse --git-dir)/index.lock"'),
  ).toEqual(OK);
  expect(await run(commit('d'))).toEqual(OK);
  expect([git('ls-tree', '--name-only', 'HEAD^'), git('status', '--porcelain')]).toEqual(['a.txt\nb.txt\nc.txt\n', '']);
});

test('a submodule that is not filled does not keep anything from being staged', async () => {
  const { run, git, subjects, worktree } = await useWorktree();
  writeFile(join(worktree.path, '.gitmodules'), '[submodule "lib"]\n\tpath = lib\n\turl = ../lib\n');
  mkdirSync(join(worktree.path, 'lib'));
  git('update-index', '--add', '--cacheinfo', `160000,${git('rev-parse', 'HEAD').trim()},lib`);
  expect([await run(commit('b')), subjects()]).toEqual([OK, ['b', 'Start']]);
});

test('each version of a file in Git LFS reaches the store of the repository', async () => {
  const { machine, run, worktree } = await useWorktree();
  symlinkSync(
    findProgram('git-lfs', ['/usr/bin', '/usr/local/bin', '/opt/homebrew/bin']),
    join(machine.bin, 'git-lfs'),
  );
  machine.git('lfs', 'install', '--local');
  writeFile(join(worktree.path, '.gitattributes'), '*.bin filter=lfs\n');
  for (const text of ['one', 'two']) expect(await run(`echo ${text} > x.bin && ${commit(text)}`)).toEqual(OK);
  expect(machine.git('cat-file', 'blob', 'refs/heads/dispatch/own^:x.bin')).toContain('oid sha256:');
  machine.git('checkout', '-q', '--detach', 'refs/heads/dispatch/own^');
  expect(readFileSync(join(machine.project, 'x.bin'), 'utf8')).toBe('one\n');
});

test('the worker is told what stopped a new branch, or a merge that changes a protected file', async () => {
  const { machine, run, git } = await useWorktree();
  for (const text of ['1', '2']) {
    writeFile(join(machine.project, '.vscode/settings.json'), text);
    machine.git('add', '-A');
    machine.git('commit', '-m', text);
  }
  git('merge', 'main^');
  const told = async (script) => explainRefusal((await run(script)).output, true);
  expect(await told('git checkout -b fix/x')).toContain('a branch other than');
  expect(await told('git merge main')).toContain('stopped halfway');
});
