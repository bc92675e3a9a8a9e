import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findCheckout } from '../../src/git/checkout.ts';
import { withStage, writeAll } from '../../src/git/journal.ts';
import { planMerge } from '../../src/git/merge.ts';
import { snapshot } from '../../src/git/snapshot.ts';
import { createSandbox } from '../support/sandbox.mjs';
import { contents } from '../tasks/worktree-project.ts';

/** Commits what `base` makes, runs `task` in a worktree and `user` in the checkout, and merges the one into the other. */
async function merged({ base, task, user = '' }) {
  const { root, home, project, env, remove } = createSandbox();
  onTestFinished(remove);
  const work = join(root, 'work');
  const sh = (cwd, script) => execFileSync('sh', ['-ec', script], { cwd, env, stdio: 'pipe' });
  sh(project, `git init -q\n${base}\ngit add -A; git commit -qm base; git worktree add -q --detach ../work\n${user}`);
  sh(work, task);
  const [before, index] = [contents(project), readFileSync(join(project, '.git', 'index'))];
  const [own, checkout] = [await findCheckout(work, env), await findCheckout(project, env)];
  const to = await snapshot(own, { earlier: 'main' });
  const conflicts = await withStage(checkout, async (stage) => {
    const plan = await planMerge(checkout, 'main', to, stage);
    if (!plan.conflicts.length) await writeAll(home, checkout, plan.writes, {}, async () => {});
    return plan.conflicts.map(({ path }) => path);
  });
  expect(readFileSync(join(project, '.git', 'index')).equals(index)).toBe(true);
  return { conflicts: conflicts.sort(), before, after: contents(project), tasks: contents(work) };
}

const lines = (file, ...words) => `printf '%s\\n' ${words.join(' ')} > ${file}`;
const crlf = (file, ...words) => `printf '%s\\r\\n' ${words.join(' ')} > ${file}`;

test.each([
  [
    'new, deleted, renamed, binary and executable files',
    `echo a > a; mkdir d; echo b > d/b; echo c > c; printf '\\0\\1' > bin; echo x > run`,
    `rm a; mv d e; mkdir -p n/m; echo n > n/m/n; : > empty; printf '\\0\\377' > bin; chmod +x run; printf c > c`,
  ],
  [
    'links',
    'echo a > a; echo b > b; ln -s a l; ln -s a m',
    'rm b l m; ln -s a b; ln -s nowhere l; echo m > m; ln -s .. up',
  ],
  [
    'a file that becomes a folder, and a folder that becomes a file',
    'echo f > f; mkdir -p d/e; echo g > d/e/g',
    'rm -r f d; mkdir f; echo in > f/in; echo d > d',
  ],
  [
    'a link that becomes a folder, and a folder that becomes a link',
    'mkdir real d; echo 1 > real/a; echo 2 > d/a; ln -s real l',
    'rm -r l d; mkdir l; echo 3 > l/a; ln -s real d',
  ],
  [
    'odd names',
    `for f in 'a b' é -rf '*' '[a]' ':(top)x' 'q"\\' 'two\nlines' main; do echo 1 > "./$f"; done; echo 1 > a`,
    `for f in 'a b' é -rf 'two\nlines' 'q"\\' '?'; do echo 2 > "./$f"; done; rm './*' './[a]' './:(top)x'`,
  ],
  ['a file that is only untracked and ignored', 'echo key > .env', 'git rm -q --cached .env; echo .env > .gitignore'],
])('%s: the working tree ends as the task left its own', async (_what, base, task) => {
  const { conflicts, after, tasks } = await merged({ base, task });
  expect([conflicts, after]).toEqual([[], tasks]);
});

test("the user's edits elsewhere, in the same file too, are kept", async () => {
  const { conflicts, after } = await merged({
    base: `${lines('a', 1, 2, 3, 4, 5)}; echo o > other; echo g > gone; printf '\\0a' > bin`,
    task: `${lines('a', 'task', 2, 3, 4, 5)}; echo same > both; rm gone; printf '\\0b' > bin`,
    user: `${lines('a', 1, 2, 3, 4, 'user')}; git add a; echo u > other; echo same > both; rm gone; chmod +x a bin`,
  });
  expect(conflicts).toEqual([]);
  expect(after).toEqual({ a: '(755) task\n2\n3\n4\nuser\n', other: 'u\n', both: 'same\n', bin: '(755) \0b' });
});

test('with autocrlf, files merge and keep their line ends', async () => {
  const { conflicts, after } = await merged({
    base: `git config core.autocrlf true; ${crlf('a', 1, 2, 3, 4, 5)}; ${crlf('b', 1)}`,
    task: `git config core.safecrlf true; ${crlf('a', 'task', 2, 3, 4, 5)}; ${lines('b', 2)}`,
    user: crlf('a', 1, 2, 3, 4, 'user'),
  });
  expect([conflicts, after]).toEqual([[], { a: 'task\r\n2\r\n3\r\n4\r\nuser\r\n', b: '2\r\n' }]);
});

const STRIPPING = `git config filter.strip.clean "sed '/^local/d; s/^key=.*/key=/'"; echo 'conf* filter=strip' > .gitattributes`;

test('only the changed lines change: stripped lines, line ends and the mode stay, also through a rename', async () => {
  const { conflicts, after } = await merged({
    base: `${STRIPPING}; git config core.autocrlf input; ${lines('conf', 1, 2, 3)}; ${lines('conf-old', 4, 5, 6, 7, 8)}
      ${lines('dos', 1, 2)}; ${lines('mixed', 1, 2, 3)}; echo 1 > private`,
    task: `${lines('conf', 1, 'task', 3, 'end')}; mv conf-old conf-new; ${lines('dos', 1, 'new', 2)}; ${lines('mixed', 1, 2, 'task')}
      echo 2 > private; chmod +x private`,
    user: `${lines('conf', 'local0', 1, 2, 'local1', 3)}; echo local2 >> conf-old; chmod 640 conf-old; ${crlf('dos', 1, 2)}
      printf '1\\r\\n2\\n3\\r\\n' > mixed; chmod 600 private`,
  });
  expect(conflicts).toEqual([]);
  expect(after).toMatchObject({
    conf: 'local0\n1\ntask\nlocal1\n3\nend\n',
    'conf-new': '(640) 4\n5\n6\n7\n8\nlocal2\n',
    dos: '1\r\nnew\r\n2\r\n',
    mixed: '1\r\n2\ntask\r\n',
    private: '(700) 2\n',
  });
});

test('a change to a line that a filter rewrites is a conflict, and the secret stays', async () => {
  const { conflicts, before, after } = await merged({
    base: `${STRIPPING}; ${lines('conf', 'key=', 2)}`,
    task: lines('conf', 'token=', 2),
    user: lines('conf', 'key=secret', 2),
  });
  expect([conflicts, after]).toEqual([['conf'], before]);
});

test('a new file goes through the filter that the same change gives it', async () => {
  const { after } = await merged({
    base: `git config filter.upper.clean 'tr a-z A-Z'; git config filter.upper.smudge 'tr A-Z a-z'; echo '# none' > .gitattributes`,
    task: `echo '*.up filter=upper' >> .gitattributes; echo text > a.up`,
  });
  expect(after['a.up']).toBe('text\n');
});

test.each([
  ['assume-unchanged', 'git update-index --assume-unchanged a'],
  ['skip-worktree', 'git update-index --skip-worktree a'],
  ['core.ignoreStat', 'git config core.ignoreStat true; rm a; git checkout a'],
  [
    'a time that is put back',
    'git config core.trustctime false; git config core.checkStat minimal; touch -t 200101010000 a; git status',
  ],
])('a change that %s hides from git status is delivered', async (_what, hide) => {
  const { after } = await merged({ base: 'echo 1 > a', task: `${hide}; sleep 1; echo 2 > a; touch -t 200101010000 a` });
  expect(after).toEqual({ a: '2\n' });
});

test('a sparse checkout gets the change, and nothing else', async () => {
  const { conflicts, after } = await merged({
    base: 'mkdir in out; echo 1 > in/a; echo 1 > out/b',
    task: 'echo 2 > in/a; mkdir new; echo 3 > new/c',
    user: 'git sparse-checkout set in',
  });
  expect([conflicts, after]).toEqual([[], { 'in/a': '2\n', 'new/c': '3\n' }]);
});

test.each([
  [
    'the same lines, a binary file, an edit against a deletion, and an untracked or ignored file',
    `echo task | tee a kept new secret; printf '\\0t' > bin; rm dropped; git add -f secret`,
    `echo user | tee a dropped new secret; printf '\\0u' > bin; rm kept`,
    ['a', 'bin', 'dropped', 'kept', 'new', 'secret'],
  ],
  [
    'a file or a link where the task needs a folder, and an ignored file in a folder that becomes a file',
    'mkdir f l; echo 1 | tee f/x l/x; rm -r d; echo d > d',
    'echo user | tee f d/secret; ln -s d l',
    ['d/secret', 'f', 'l'],
  ],
  ['an edited file that becomes a folder', 'rm a; mkdir a; echo 1 > a/x', 'echo user > a', ['a']],
  ['an edited file in a folder that becomes a file', 'rm -r d; echo 1 > d', 'echo user > d/x', ['d/x']],
])('%s: the conflicts are named, and nothing changes', async (_what, task, user, named) => {
  const base = `echo secret > .gitignore; mkdir d; echo 0 | tee a kept dropped clean d/x; printf '\\0' > bin`;
  const { conflicts, before, after } = await merged({ base, task: `echo 1 > clean; ${task}`, user });
  expect([conflicts, after]).toEqual([named, before]);
});
