import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fetchPushedBranch, openPullRequest } from '../../src/git/pull-request.ts';
import { runUnattended } from '../../src/git/unattended.ts';
import { findProgram, usualFolders } from '../../src/system/locate.ts';
import { identify, signalProcess } from '../../src/system/processes.ts';
import { hasGh, useGitHub } from '../support/github.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

/** A repository whose main is on the stand-in, and whose branch `work` is one commit ahead and not checked out. */
async function useProject() {
  const machine = useMachine();
  const sh = (script) =>
    execFileSync('sh', ['-ec', script], {
      cwd: machine.project,
      env: machine.env,
      encoding: 'utf8',
      stdio: 'pipe',
    }).trim();
  sh('git init -q; echo 1 > a; git add a; git commit -qm a');
  const github = await useGitHub(machine);
  /** Adds a commit to a branch of the project. */
  const commit = (branch, parent = branch) =>
    sh(
      `c=$(git commit-tree -p ${parent} -m "On ${branch}" HEAD^{tree}); git update-ref refs/heads/${branch} $c; echo $c`,
    );
  commit('work', 'main');
  const user = { top: machine.project, gitDir: join(machine.project, '.git'), env: { ...machine.env, ...github.env } };
  const pushes = [];
  const open = (plan = {}) =>
    openPullRequest(
      user,
      { branch: 'work', title: 'Title', body: 'Body', pushed: pushes.at(-1), ...plan },
      async (pushed) => {
        pushes.push(pushed);
      },
    );
  return {
    machine,
    github,
    origin: github.origin,
    user,
    sh,
    commit,
    pushes,
    open,
    hook: (name, script, gitDir = user.gitDir) =>
      writeFile(join(gitDir, 'hooks', name), `#!/bin/sh\n${script}\n`, 0o755),
    /** The error of a call that must fail, and must keep the local branch and say so. */
    async fail(plan = {}) {
      const branch = plan.branch ?? 'work';
      const before = sh(`git rev-parse ${branch}`);
      const error = await open(plan).catch((thrown) => thrown);
      expect(error.hint).toContain(`The local branch ${branch} is kept.`);
      expect(sh(`git rev-parse ${branch}`)).toBe(before);
      return error;
    },
  };
}

const refsOf = (repository) => repository.git('for-each-ref', '--format=%(refname)').split('\n');

/** Adds a commit to a branch of a bare repository, as somebody else's push does. */
function commitOn({ git }, branch, parent = branch) {
  const made = git('commit-tree', '-p', parent, '-m', 'From elsewhere', `${parent}^{tree}`);
  git('update-ref', `refs/heads/${branch}`, made);
  return made;
}

describe.skipIf(!hasGh)('a pull request', () => {
  test('is opened as a draft, and a second call pushes to the same one', async () => {
    const { github, origin, open, commit, pushes, sh } = await useProject();
    const first = sh('git rev-parse work');
    const url = 'http://github.localhost/example/app/pull/1';
    expect(await open({ base: 'main', onto: sh('git rev-parse main') })).toEqual({ url, created: true, warnings: [] });
    const second = commit('work');
    expect(await open()).toEqual({ url, created: false, warnings: [] });
    expect(github.pullRequests).toMatchObject([
      { head: 'work', base: 'main', title: 'Title', body: 'Body', draft: true },
    ]);
    expect(pushes).toEqual([first, second]);
    expect(origin.tip('work')).toBe(second);
  });

  test('has its title and body as text, within the limits of GitHub', async () => {
    const { github, open, commit } = await useProject();
    const text = { title: '--web $(touch x) "é"', body: '-F @a\n`touch x`\n\n' };
    await open(text);
    commit('long', 'main');
    const { warnings } = await open({ branch: 'long', title: `a\n\0${'😀'.repeat(300)}`, body: 'b'.repeat(200_000) });
    commit('blank', 'main');
    await open({ branch: 'blank', title: ' ', body: '' });
    expect(github.pullRequests).toMatchObject([
      text,
      { title: `a ${'😀'.repeat(253)}…`, body: `${'b'.repeat(65_535)}…` },
      { title: 'blank', body: '' },
    ]);
    expect(warnings).toEqual([expect.stringContaining('body was cut')]);
  });

  test.each([
    ['feature', 'feature'],
    ['origin/feature', 'feature'],
    ['unpushed', 'main'],
    ['work', 'main'],
  ])('of a task that started from %s goes into %s', async (base, expected) => {
    const { github, origin, open } = await useProject();
    commitOn(origin, 'feature', 'main');
    await open({ base });
    expect(github.pullRequests).toMatchObject([{ base: expected }]);
  });

  test("warns of the user's unpushed commits, and not of a base that has moved on", async () => {
    const { origin, open, commit, sh } = await useProject();
    commitOn(origin, 'main');
    expect((await open({ onto: sh('git rev-parse main') })).warnings).toEqual([]);
    commit('main');
    const onto = commit('main');
    commit('later', 'main');
    expect((await open({ branch: 'later', base: 'main', onto })).warnings).toEqual([
      'The pull request also shows 2 commits of your own that main of example/app lacks.',
    ]);
  });

  test.each(['CLOSED', 'MERGED'])('that is %s is followed by a new one for new commits', async (state) => {
    const { github, open, commit } = await useProject();
    const first = await open();
    github.end(github.pullRequests[0], state);
    commit('work');
    expect(await open()).toEqual({
      url: expect.stringMatching(/\/2$/),
      created: true,
      warnings: [expect.stringContaining(`${first.url} was ${state.toLowerCase()}`)],
    });
  });

  test('that is merged does not get its deleted branch back', async () => {
    const { github, origin, open } = await useProject();
    const { url } = await open();
    github.end(github.pullRequests[0], 'MERGED');
    origin.git('branch', '-D', 'work');
    expect(await open()).toEqual({ url, created: false, warnings: [expect.stringContaining('was merged')] });
    expect(origin.tip('work')).toBeUndefined();
  });

  test('is an ordinary one, with a warning, where there are no drafts', async () => {
    const { github, open } = await useProject();
    github.behaviour.drafts = false;
    expect((await open()).warnings).toEqual([expect.stringContaining('has no draft pull requests')]);
    expect(github.pullRequests).toMatchObject([{ draft: false, body: 'Body' }]);
  });

  test("goes from a fork to upstream, and is not mistaken for another fork's", async () => {
    const { github, origin, open, sh } = await useProject();
    const [mine, other] = ['mine/app', 'other/app'].map((name) => github.addRepository(name, { parent: origin }));
    commitOn(other, 'work', 'main');
    commitOn(origin, 'release', 'main');
    github.createPullRequest({
      repositoryId: origin.name,
      headRefName: 'other:work',
      baseRefName: 'main',
      title: 't',
      body: '',
    });
    sh(`git remote rename origin upstream; git remote add origin ${mine.url}`);
    const { url, created } = await open({ base: 'upstream/release' });
    expect(created).toBe(true);
    expect(github.pullRequests[1]).toMatchObject({
      url,
      repository: origin.name,
      headRepository: mine.name,
      base: 'release',
    });
    expect([mine.tip('work'), origin.tip('work')]).toEqual([sh('git rev-parse work'), undefined]);
    expect(await open()).toMatchObject({ url, created: false });
  });

  test('stays in a repository that is no fork of its upstream', async () => {
    const { github, open, sh } = await useProject();
    sh(`git remote add upstream ${github.addRepository('example/template').url}`);
    await open();
    expect(github.pullRequests).toMatchObject([{ repository: 'example/app' }]);
  });

  test('that GitHub refuses is reported with the push, and the next call opens it', async () => {
    const { github, open, fail, pushes } = await useProject();
    github.behaviour.createError = 'Resource not accessible by personal access token';
    expect(await fail()).toMatchObject({
      code: 'permission_denied',
      message: expect.stringMatching(/^work was pushed, but .*not accessible/s),
    });
    expect(pushes).toHaveLength(1);
    github.behaviour.createError = undefined;
    expect((await open()).created).toBe(true);
  });
});

describe.skipIf(!hasGh)('the push', () => {
  test.each([
    'git config branch.work.pushRemote fork; git config remote.pushDefault origin',
    'git config branch.main.pushRemote fork; git config remote.pushDefault origin',
    'git config remote.pushDefault fork; git config branch.main.remote origin',
    'git config branch.main.remote fork',
    'git remote set-url --push origin $(git remote get-url fork)',
    'git remote remove origin; git config branch.main.remote .',
  ])('follows git to the fork after: %s', async (settings) => {
    const { github, origin, open, sh, user } = await useProject();
    const fork = github.addRepository('mine/app', { parent: origin });
    sh(`git remote add fork ${fork.url}; ${settings}`);
    await open();
    const tip = sh('git rev-parse work');
    expect([fork.tip('work'), origin.tip('work')]).toEqual([tip, undefined]);
    sh('git checkout -q --detach');
    expect(await fetchPushedBranch(user, 'work')).toBe(tip);
  });

  test('sends one branch, whatever the settings add, from inside a hook of another repository', async () => {
    const { machine, origin, open, commit, sh, user } = await useProject();
    const main = origin.tip('main');
    commitOn(origin, 'theirs', 'main');
    commit('main');
    sh(`git tag -am v1 v1 work; git branch private; git init -q ../other
      git config remote.origin.mirror true; git config remote.origin.push +refs/heads/work:refs/heads/main
      git config push.followTags true; git config push.default matching; git config push.recurseSubmodules only`);
    Object.assign(user.env, { GIT_DIR: join(machine.root, 'other', '.git'), GH_FORCE_TTY: '1', CLICOLOR_FORCE: '1' });
    await open();
    expect(refsOf(origin)).toEqual(['refs/heads/main', 'refs/heads/theirs', 'refs/heads/work']);
    expect(origin.tip('main')).toBe(main);
  });

  test('never goes to the default branch, whatever its name', async () => {
    const { origin, fail, commit } = await useProject();
    origin.git('branch', '-m', 'main', 'trunk');
    const pushed = origin.tip('trunk');
    commit('trunk', 'main');
    expect(await fail({ branch: 'trunk', pushed })).toMatchObject({ code: 'permission_denied' });
    expect(origin.tip('trunk')).toBe(pushed);
  });

  test('spares main and master where the remote names no default branch, and never makes the first branch', async () => {
    const { github, fail, commit, sh } = await useProject();
    const empty = github.addRepository('example/empty', { empty: true });
    sh(`git remote set-url origin ${empty.url}`);
    commit('master', 'main');
    for (const branch of ['main', 'master']) expect((await fail({ branch })).message).toContain('may be the default');
    expect(await fail()).toMatchObject({ code: 'invalid_state', message: expect.stringContaining('is empty') });
    expect(empty.git('for-each-ref')).toBe('');
  });

  test("leaves somebody else's branch alone, and takes up one that is at its own commit", async () => {
    const { origin, open, fail, sh, pushes } = await useProject();
    origin.git('branch', 'work', 'main');
    expect(await fail()).toMatchObject({ code: 'conflict', retryable: false });
    expect(origin.tip('work')).toBe(origin.tip('main'));
    sh(`git push -q ${origin.path} work`);
    expect((await open()).created).toBe(true);
    expect(pushes).toEqual([origin.tip('work')]);
  });

  test("is not forced over a reviewer's commit, which can be fetched and built on", async () => {
    const { origin, open, fail, commit, sh, user } = await useProject();
    await open();
    const reviewed = commitOn(origin, 'work');
    origin.git('tag', 'v1', 'work');
    commit('work');
    sh(
      'git config remote.origin.push "+refs/heads/*:refs/heads/*"; git config --add remote.origin.fetch "+refs/*:refs/*"',
    );
    expect(await fail()).toMatchObject({ code: 'conflict', message: expect.stringContaining('never forces') });
    const refs = sh('git for-each-ref; cat .git/FETCH_HEAD');
    expect(await fetchPushedBranch(user, 'work')).toBe(reviewed);
    expect(sh('git for-each-ref; cat .git/FETCH_HEAD')).toBe(refs);
    const next = commit('work', reviewed);
    expect((await open()).created).toBe(false);
    expect(origin.tip('work')).toBe(next);
  });

  test('has no tip to fetch from a remote that lacks the branch, is down, or is gone', async () => {
    const { github, open, sh, user } = await useProject();
    expect(await fetchPushedBranch(user, 'work')).toBeUndefined();
    await open();
    github.behaviour.gitStatus = 503;
    expect(await fetchPushedBranch(user, 'work')).toBeUndefined();
    sh('git remote remove origin');
    expect(await fetchPushedBranch(user, 'work')).toBeUndefined();
  });

  test("is stopped by the user's pre-push hook, whose output is shown without secrets", async () => {
    const { origin, fail, hook, sh, pushes, user } = await useProject();
    sh(`git remote set-url origin ${origin.url.replace('//', '//name:pw@')}`);
    hook('pre-push', `echo "2 tests failed for $2"; echo "with $GH_TOKEN ghp_${'x'.repeat(36)}" >&2; exit 3`);
    const { code, message } = await fail();
    expect(code).toBe('verify_failed');
    expect(message).toMatch(/pre-push hook failed: 2 tests failed.*with \[redacted\] \[redacted\]/s);
    for (const secret of [':pw', user.env.GH_TOKEN, 'ghp_']) expect(message).not.toContain(secret);
    expect([origin.tip('work'), pushes]).toEqual([undefined, []]);
  });

  test("that the remote rejects is reported with the remote's words", async () => {
    const { origin, fail, hook } = await useProject();
    hook('pre-receive', 'echo Commits must be signed; exit 1', origin.path);
    expect(await fail()).toMatchObject({
      code: 'permission_denied',
      message: expect.stringContaining('must be signed'),
    });
  });

  test('does not wait for a process that a hook leaves behind', async () => {
    const { machine, open, hook } = await useProject();
    const file = join(machine.root, 'pid');
    hook('pre-push', `sleep 600 & echo $! > ${file}`);
    onTestFinished(() => {
      if (existsSync(file)) signalProcess(Number(readFileSync(file, 'utf8')), 'SIGKILL');
    });
    expect((await open()).created).toBe(true);
  });
});

describe.skipIf(!hasGh)('nothing is pushed', () => {
  const noLogin = { GH_TOKEN: undefined, GH_ENTERPRISE_TOKEN: undefined };
  const badLogin = { GH_TOKEN: 'expired-token', GH_ENTERPRISE_TOKEN: 'expired-token' };
  test.each([
    ['without a remote', 'config_error', 'git remote add', ({ sh }) => sh('git remote remove origin')],
    [
      'with a choice of remotes',
      'config_error',
      'remote.pushDefault',
      ({ sh }) => sh('git remote rename origin a; git remote add b ../b'),
    ],
    ['to a remote that was removed', 'config_error', '--unset', ({ sh }) => sh('git config remote.pushDefault gone')],
    [
      'without a remote on GitHub',
      'unsupported',
      'another service',
      ({ sh, origin }) => sh(`git remote set-url origin ${origin.path}`),
    ],
    [
      'to a remote outside GitHub',
      'unsupported',
      'remote.pushDefault',
      ({ sh, origin }) => sh(`git remote add copy ${origin.path}; git config remote.pushDefault copy`),
    ],
    ['without a login', 'auth', 'gh auth login', ({ user }) => Object.assign(user.env, noLogin)],
    ['with an expired login', 'auth', 'gh auth login', ({ user }) => Object.assign(user.env, badLogin)],
    [
      'where git would ask for a password',
      'auth',
      'gh auth setup-git',
      ({ github }) => Object.assign(github.behaviour, { gitStatus: 401 }),
    ],
    [
      'without access',
      'permission_denied',
      'write access',
      ({ github }) => Object.assign(github.behaviour, { gitStatus: 403 }),
    ],
  ])('%s', async (_name, code, hint, arrange) => {
    const project = await useProject();
    arrange(project);
    expect(await project.fail()).toMatchObject({ code, hint: expect.stringContaining(hint) });
    expect(refsOf(project.origin)).toEqual(['refs/heads/main']);
  });

  // dispatch also finds a gh that is not on PATH but in a usual folder, as Homebrew's is.
  const usual = usualFolders(process.env).filter((folder) => folder !== dirname(process.execPath));
  test.skipIf(findProgram('gh', usual))('without gh', async () => {
    const { machine, origin, fail } = await useProject();
    rmSync(join(machine.bin, 'gh'));
    expect(await fail()).toMatchObject({ code: 'unsupported', hint: expect.stringContaining('Install it') });
    expect(origin.tip('work')).toBeUndefined();
  });
});

test('a command that hangs is ended at its time limit, with what it started', async () => {
  const { project, env } = useMachine();
  const script = 'trap "" TERM; sleep 600 & echo $!; wait';
  const outcome = await runUnattended({ top: project, gitDir: project, env }, 'sh', ['-c', script], { limitMs: 2000 });
  expect(outcome).toMatchObject({ timedOut: true, exitCode: undefined, stdout: expect.stringMatching(/^\d+$/) });
  await expect.poll(() => identify(Number(outcome.stdout))).toBeUndefined();
});
