// The actions that make commits: commit, branch and pr.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hasGh, useGitHub } from '../support/github.ts';
import { DISPATCH, writeFile } from '../support/sandbox.mjs';
import { useRepository } from '../tasks/worktree-project.ts';

const NINE = "printf '%s\\n' 1 2 3 4 5 6 7 8 9";
const BASE = `${NINE} | tee a other; git add .; git commit -qm first`;
const change = (line, text, file = 'a') => `sed '${line}s/.*/${text}/' ${file} > t; cat t > ${file}; rm t`;
const hook = (machine, name, body, folder = '.git/hooks') =>
  writeFile(join(machine.project, folder, name), `#!/bin/sh\n${body}\n`, 0o755);

test("commit takes only the task's change, and the user's edits stay staged and unstaged as they were", async () => {
  const { sh, inWorktree, act, delivery } =
    await useRepository(`${BASE}; ${change(1, 'staged')}; git add a; ${change(5, 'unstaged')}
    echo staged >> other; git add other; echo mine > untracked`);
  const diffs = () => sh("git diff -U0 --cached | grep '^[-+]'; git diff -U0 | grep '^[-+]'; git status --short");
  const before = diffs();
  const task = await inWorktree(`${change(9, 'task')}; echo new > b`, { title: 'Change the end' });
  expect(task.delivery).toBe('pending');
  const made = await act(task, 'commit');
  expect(made).toMatchObject({
    commit: sh('git rev-parse HEAD').trim(),
    branch: 'main',
    applied: true,
    delivery: 'committed',
  });
  expect(made.warnings).toEqual([expect.stringContaining('a, other, untracked')]);
  expect(sh('git log --format="%an <%ce> %s"')).toBe(
    'test <test@example.com> Change the end\ntest <test@example.com> first\n',
  );
  expect(sh("git show --format= -U0 | grep '^[-+][^-+]'")).toBe('-9\n+task\n+new\n');
  expect([diffs(), await delivery(task)]).toEqual([before, 'committed']);
  expect(await act(task, 'commit')).not.toHaveProperty('commit');
});

test("the worker's commits and messages are kept, a later turn adds its own, and a message makes one commit", async () => {
  const { sh, inWorktree, resume, act, delivery } = await useRepository(`${BASE}; echo mine > untracked`);
  const task = await inWorktree(
    `${change(1, 'one')}; git commit -qam One -m '# Why'; ${change(1, 'two')}; git commit -qam Two; echo 3 > c`,
    { title: 'Rest' },
  );
  sh(`${change(9, 'user')}; git commit -qam User`);
  await act(task, 'apply');
  await act(task, 'commit');
  expect(sh('git log -1 --format=%b HEAD~2')).toContain('# Why');
  expect(sh('git log --format=%s; git show HEAD~2:a | sed -n "1p;9p"')).toBe(
    'Rest\nTwo\nOne\nUser\nfirst\none\nuser\n',
  );
  await resume(task, `${change(1, 'three')}; git commit -qam Three; echo 4 > d; git add d; git commit -qm Four`);
  expect(await delivery(task)).toBe('pending');
  await act(task, 'commit', { message: '-m $(touch x) "all"' });
  expect(sh('git log -2 --format=%s; git status --short')).toBe('-m $(touch x) "all"\nRest\n?? untracked\n');
});

test("no commit holds the user's uncommitted files, even where the worker amended the commit that has them", async () => {
  const { sh, inWorktree, act } = await useRepository(`${BASE}; ${change(1, 'private')}; echo private > notes`);
  const task = await inWorktree(`${change(9, 'task')}; git commit -qa --amend --reset-author -m Amended`);
  const { branch } = await act(task, 'branch');
  await act(task, 'commit');
  for (const ref of [branch, 'main']) {
    expect(sh(`git log --format=%s ${ref}`)).toBe('Amended\nfirst\n');
    expect(sh(`git log -p ${ref}`)).not.toContain('private');
  }
});

test.each([
  ['edits an untracked file', 'echo more >> notes', 'notes'],
  ['edits an uncommitted line', change(1, 'task'), 'a'],
  ['renames an untracked file', 'mv notes kept', 'notes'],
])('a change that %s is refused with the reason, until the user has committed that', async (_what, script, file) => {
  const { sh, inWorktree, act, refusal, files } = await useRepository(
    `${BASE}; ${change(1, 'private')}; echo private > notes`,
  );
  const [task, before] = [await inWorktree(script), files()];
  for (const action of ['commit', 'branch']) {
    expect((await refusal(task, action)).message).toContain(`depends on what you have not committed in: ${file}`);
  }
  expect([files(), sh('git log --format=%s')]).toEqual([before, 'first\n']);
  sh('git add .; git commit -qm mine');
  const { commit } = await act(task, 'branch');
  await act(task, 'commit');
  expect(sh(`git diff ${commit}; git status --short; git rev-list --count HEAD`)).toBe('3\n');
});

test("hooks run on the commit's own files and may refuse it, format it or change its message", async () => {
  const { machine, sh, inWorktree, act, refusal, files, content } =
    await useRepository(`${BASE}; git config core.hooksPath .hooks
    printf '%s\\n' .hooks node_modules > .git/info/exclude; mkdir node_modules; echo 'tr a-z A-Z' > node_modules/format; echo mine > untracked`);
  const task = await inWorktree('echo text > b', { title: 'Add b' });
  hook(machine, 'pre-commit', 'echo "not on $(git branch --show-current)"; exit 1', '.hooks');
  const before = files();
  expect(await refusal(task, 'commit')).toMatchObject({
    code: 'verify_failed',
    message: expect.stringContaining('not on main'),
  });
  expect((await refusal(task, 'branch', { branch: 'fix' })).message).toContain('not on fix');
  expect([files(), sh('git log --format=%s; git branch --list fix')]).toEqual([before, 'first\n']);

  hook(machine, 'pre-commit', 'test ! -e untracked && sh node_modules/format < b > t && mv t b && git add b', '.hooks');
  hook(machine, 'commit-msg', 'printf "\\nReviewed: yes\\n" >> "$1"', '.hooks');
  await act(task, 'commit');
  expect([content('b'), sh('git log -1 --format=%B; git status --short')]).toEqual([
    'TEXT\n',
    'Add b\n\nReviewed: yes\n\n?? untracked\n',
  ]);
});

test("a hook has the worktree's ignored files, and no commit has the links to them", async () => {
  const { machine, sh, inWorktree, act } = await useRepository(
    `printf '%s\\n' .env 'out*/' > .gitignore; echo .env > .worktreeinclude; ${BASE}; echo key > .env`,
  );
  hook(machine, 'pre-commit', 'cat .env "out [1]/built" && git add -A');
  await act(await inWorktree('mkdir "out [1]"; echo 1 | tee b "out [1]/built"'), 'commit');
  expect(sh('git show --format= --name-only')).toBe('b\n');
});

test("a hook that refuses a commit of the worker's which a later turn has mended leads to message", async () => {
  const { machine, sh, inWorktree, resume, act, refusal } = await useRepository(BASE);
  const task = await inWorktree('echo bad > b; git add b; git commit -qm "First try"');
  hook(machine, 'pre-commit', '! grep bad b');
  expect((await refusal(task, 'commit')).hint).toContain('resume');
  await resume(task, 'echo good > b');
  expect(await refusal(task, 'commit')).toMatchObject({
    message: expect.stringContaining('earlier commit "First try"'),
    hint: expect.stringMatching(/^Give a message/),
  });
  await act(task, 'commit', { message: 'Add b' });
  expect(sh('git log --format=%s')).toBe('Add b\nfirst\n');
});

test('commits are signed as the user has set, by the identity of their checkout', async () => {
  const { machine, sh, inWorktree, act, refusal } = await useRepository();
  const signer = writeFile(
    join(machine.root, 'sign'),
    `#!/bin/sh\ncat > /dev/null; test -e "$HOME/unlocked" || exit 2\necho >&2; echo '[GNUPG:] SIG_CREATED ' >&2; printf -- '-----BEGIN PGP SIGNATURE-----\\n%s\\n-----END PGP SIGNATURE-----\\n' "$3"\n`,
    0o755,
  );
  writeFile(
    join(machine.home, 'work'),
    `[user]\nemail = work@example.com\nsigningkey = KEY\n[commit]\ngpgsign\n[gpg]\nprogram = ${signer}\n`,
  );
  sh(`git config --global includeIf.gitdir:${machine.project}/.git.path ${machine.home}/work`);
  const task = await inWorktree('echo 1 > b');
  expect(await refusal(task, 'branch')).toMatchObject({
    code: 'config_error',
    hint: expect.stringContaining('signing key'),
  });
  sh('touch ~/unlocked');
  expect(sh(`git cat-file commit ${(await act(task, 'branch')).commit}`)).toMatch(
    /committer test <work@example.com>.*\ngpgsig .*\n KEY\n/,
  );
});

test('commit is refused in the middle of a merge and without an identity, and makes a first commit', async () => {
  const { sh, inWorktree, act, refusal, files } = await useRepository('');
  const task = await inWorktree('echo 1 > a', { title: 'Begin' });
  sh('touch .git/MERGE_HEAD');
  expect((await refusal(task, 'commit')).message).toContain('middle of a merge');
  sh('rm .git/MERGE_HEAD; git config user.useConfigOnly true; git config --global --unset user.email');
  expect([(await refusal(task, 'commit')).hint, files()]).toEqual([expect.stringContaining('user.email'), {}]);
  sh('git config user.email test@example.com');
  await act(task, 'commit');
  expect(sh('git log --format=%s; git status --short')).toBe('Begin\n');
});

test('branch leaves the checkout alone, takes no branch of the user, grows with each turn and counts as received', async () => {
  const { machine, sh, inWorktree, resume, act, refusal, files, prune } = await useRepository(
    `${BASE}; git branch mine; echo dirty >> other`,
  );
  const checkout = () => [
    files(),
    readFileSync(join(machine.project, '.git', 'index'), 'hex'),
    sh('git rev-parse HEAD mine'),
  ];
  const before = checkout();
  const task = await inWorktree('echo 1 > b', { title: 'Add b, für alle!' });
  for (const branch of ['main', 'mine', 'mine/x', `dispatch/${task.task_id}`])
    expect((await refusal(task, 'branch', { branch })).code).toBe('conflict');
  for (const branch of ['-f', 'a b', 'HEAD', 'a..b'])
    expect((await refusal(task, 'branch', { branch })).code).toBe('invalid_input');
  const { branch, delivery } = await act(task, 'branch');
  expect([branch, delivery]).toEqual([`dispatch/add-b-fur-alle-${task.task_id.slice(-4)}`, 'branched']);
  await resume(task, 'echo 2 > b; git add b; git commit -qm Two');
  expect((await prune()).removed).toEqual([]);
  await act(task, 'branch');
  expect([sh(`git log --format=%s ${branch}; git diff --name-only main ${branch}`), checkout()]).toEqual([
    'Two\nAdd b, für alle!\nfirst\nb\n',
    before,
  ]);

  sh(`${change(1, 'user')}; git commit -qm User a`);
  await act(task, 'update');
  await act(task, 'branch');
  expect(sh(`git merge-base --is-ancestor main ${branch}; git diff --name-only main ${branch}`)).toBe('b\n');
  expect([(await prune()).kept, sh(`git show ${branch}:b`)]).toEqual([[], '2\n']);
});

test('diff opens with a summary, and its revision holds each action to that change', async () => {
  const { machine, inWorktree, resume, act, refusal, content } = await useRepository(BASE);
  const task = await inWorktree(`${change(1, 'x')}; mv other moved; printf '\\0' > bin`);
  const { revision, ...shown } = await act(task);
  expect([Object.keys(shown)[0], shown.summary]).toEqual([
    'summary',
    [
      { path: 'a', change: 'changed', added: 1, removed: 1 },
      { path: 'bin', change: 'added' },
      { path: 'moved', change: 'renamed', from: 'other', added: 0, removed: 0 },
    ],
  ]);
  expect((await machine.cli(['apply', task.task_id])).stderr).toMatch(/^changed a \(\+1 -1\)\n/);
  await resume(task, 'echo unseen > b');
  for (const action of ['diff', 'apply', 'commit', 'branch', 'update', 'revert', 'discard']) {
    expect((await refusal(task, action, { revision })).code, action).toBe('conflict');
  }
  expect(content('moved')).toBeUndefined();
  const latest = { revision: (await act(task)).revision };
  for (const action of ['apply', 'apply', 'commit']) await act(task, action, latest);
  expect(content('b')).toBe('unseen\n');
  expect((await refusal(task, 'apply', { message: 'x' })).code).toBe('invalid_input');
});

test('a worker cannot open a pull request, or commit for a task of its own', async () => {
  const { run } = await useRepository();
  const dispatch = `node ${DISPATCH} --json`;
  const child = `id=$(${dispatch} run --agent shell --worktree --wait '$ touch b' | sed -n 's/.*"task_id": *"\\([^"]*\\)".*/\\1/p' | head -1)`;
  const { result } = await run(
    `${child}; for action in pr commit branch; do ${dispatch} apply $id $action; done; true`,
  );
  expect(result.match(/A worker cannot use the action \w+/g)).toHaveLength(3);
});

test('pr without a remote says so, and keeps the branch', async () => {
  const { sh, inWorktree, refusal, delivery } = await useRepository();
  const task = await inWorktree('echo 1 > b');
  expect((await refusal(task, 'pr', { branch: 'fix' })).hint).toMatch(/git remote add.*fix is kept/);
  expect([sh('git show fix:b'), await delivery(task)]).toEqual(['1\n', 'branched']);
});

describe.skipIf(!hasGh)("with Debian's gh and a stand-in for GitHub", () => {
  test("pr opens a draft, and a later turn updates it on top of a reviewer's commit", async () => {
    const { machine, sh, inWorktree, resume } = await useRepository(`${BASE}; echo private > notes`);
    const github = await useGitHub(machine);
    const task = await inWorktree('echo 1 > b; echo Added b.', { title: 'Add b' });
    const pr = async (env = github.env) => (await machine.cli(['apply', task.task_id, 'pr', '--json'], { env })).json();
    const loggedOut = await pr({ ...github.env, GH_TOKEN: '', GH_ENTERPRISE_TOKEN: '' });
    expect(loggedOut.error).toMatchObject({ code: 'auth', hint: expect.stringContaining('is kept') });
    const { url, branch, commit } = (await pr()).data;
    expect(github.pullRequests).toMatchObject([
      { url, head: branch, base: 'main', title: 'Add b', body: 'Added b.\n', draft: true },
    ]);
    expect(github.origin.tip(branch)).toBe(commit);

    sh(
      `git clone -qb ${branch} ${github.origin.path} ../review; cd ../review; echo 1 > c; git add c; git commit -qm Review; git push -q`,
    );
    await resume(task, 'echo 2 > b; git add b; git commit -qm Two');
    expect([(await pr()).data.url, github.pullRequests.length]).toEqual([url, 1]);
    expect(github.origin.git('log', '--format=%s', branch)).toMatch(/^Two\nReview\nAdd b\nfirst/);
    expect(github.origin.git('log', '-p', '--all')).not.toContain('private');
  });
});
