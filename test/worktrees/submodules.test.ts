import { existsSync, readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fillSubmodules, repairSubmodules, submoduleChanges, submodulePaths } from '../../src/git/submodules.ts';
import { useSandbox } from '../sandbox/confined.ts';
import { contentAt, useRepository } from '../tasks/worktree-project.ts';

const GIT = 'git -c protocol.file.allow=always';
/** `vendor/lib` holds `inner`, and `empty` is not filled. The first two's remotes are gone. */
const PROJECT = `for name in inner lib empty; do
    git init -q ../$name; (cd ../$name; echo $name > $name.c; printf '*.o\\nnode_modules\\n' > .gitignore; git add -A; git commit -qm $name)
  done
  (cd ../lib; ${GIT} submodule -q add ../inner inner; git commit -qm inner)
  ${GIT} submodule -q add --name named ../lib vendor/lib; ${GIT} submodule -q add --name hollow "$PWD/../empty" empty
  ${GIT} submodule -q update --init --recursive; git commit -qm submodules; git submodule -q deinit empty
  rm -rf ../lib ../inner; mkdir -p vendor/lib/node_modules/dep; echo dep > vendor/lib/node_modules/dep/a`;

async function useSubmodules(script = 'true', more = '', settings = {}) {
  const project = await useRepository(`${PROJECT}\n${more}`, settings);
  const task = await project.inWorktree(script);
  const { path, git_dir, branch } = project.machine.grant(task.task_id).worktree;
  return { ...project, task, branch, own: { top: path, gitDir: git_dir, env: project.machine.env } };
}

test("submodules are filled from the user's copy, at the user's commit, and are in no diff", async () => {
  const { task, own, sh, act, machine } = await useSubmodules(
    'cat vendor/lib/lib.c vendor/lib/inner/inner.c vendor/lib/node_modules/dep/a; git status --short',
    'cd vendor/lib; git checkout -q --detach; echo newer > lib.c; git commit -qam newer',
  );
  expect([task.result, task.warnings]).toEqual(['newer\ninner\ndep\n', undefined]);
  expect(contentAt(own.top, 'vendor/lib/.git')).toBe(`gitdir: ${own.gitDir}/modules/vendor/lib\n`);
  expect(sh('git -C vendor/lib remote get-url origin', own.top)).toBe(`${machine.root}/lib\n`);
  expect(sh('git submodule status --recursive | cut -c1,43- | cut -d"(" -f1', own.top)).toBe(
    '-empty\n vendor/lib \n vendor/lib/inner \n',
  );
  expect([await submodulePaths(own), await submoduleChanges(own)]).toEqual([['empty', 'vendor/lib'], []]);
  expect((await act(task, 'diff')).diff ?? '').toBe('');
  await act(task, 'discard');
  expect([existsSync(own.gitDir), sh('git -C vendor/lib fsck; git -C vendor/lib status --short')]).toEqual([false, '']);
});

test('all that a worker writes in submodules is found', async () => {
  const { own, sh } = await useSubmodules(
    'mkdir empty/d; touch empty/d/new vendor/lib/new.c vendor/lib/kept.o vendor/lib/inner/x; rm vendor/lib/lib.c',
  );
  const written = ['empty/d/new', 'vendor/lib/inner/x', 'vendor/lib/kept.o', 'vendor/lib/lib.c', 'vendor/lib/new.c'];
  expect((await submoduleChanges(own)).sort()).toEqual(written);
  expect(await submoduleChanges(own, Date.now() + 1)).not.toContain('vendor/lib/kept.o');
  sh('rm -r empty/d; cd vendor/lib; rm kept.o; git add -A; git commit -qm work; git -C inner stash -qu', own.top);
  expect(await submoduleChanges(own)).toEqual(['vendor/lib/', 'vendor/lib/inner/']);
  sh('rm -r vendor', own.top);
  expect(await submoduleChanges(own)).toEqual(['vendor/lib/']);
});

test("a submodule's .git is not believed", async () => {
  const { own, sh, machine } = await useSubmodules();
  sh(
    `for at in vendor/lib/inner empty; do rm -f $at/.git; git init -q $at; git -C $at config core.fsmonitor 'touch ${machine.root}/ran'; done
    echo 'gitdir: /nowhere' > vendor/lib/.git; touch vendor/lib/new.c`,
    own.top,
  );
  expect((await submoduleChanges(own)).sort()).toEqual(['empty/', 'vendor/lib/inner/', 'vendor/lib/new.c']);
  expect(existsSync(join(machine.root, 'ran'))).toBe(false);
});

test('git works in the sandbox, which can write no git folder or .git of a submodule', async () => {
  const { machine, own, branch } = await useSubmodules();
  const { run, succeeding } = await useSandbox(machine, { workspace: [own.top], checkout: { ...own, branch } });
  expect(
    await run(
      'touch a vendor/lib/b; git status --short; git -C vendor/lib status --short; git add -A; git commit -qm a',
    ),
  ).toEqual({ code: 0, output: '?? a\n?? b\n' });
  const writes = [`${own.gitDir}/modules/vendor/lib/config`, 'vendor/lib/.git', 'vendor/lib/inner/.git'];
  expect(await succeeding(writes.map((path) => `echo >> ${path}`))).toEqual([]);
});

test('submodules work again after the project has moved, also one that the set-up filled', async () => {
  const { machine, own, sh } = await useSubmodules('true', '', {
    worktree_setup: `${GIT} submodule update --init empty`,
  });
  expect([contentAt(own.top, 'empty/empty.c'), await submoduleChanges(own)]).toEqual(['empty\n', []]);
  const project = join(machine.home, 'moved');
  renameSync(machine.project, project);
  sh('git worktree repair', project);
  const moved = { ...own, gitDir: own.gitDir.replace(machine.project, project) };
  await repairSubmodules(moved);
  sh('touch empty/new vendor/lib/inner/new', own.top);
  expect(sh('git status --short; git -C empty status --short', own.top)).toMatch(
    /^ . empty\n . vendor\/lib\n\?\? new\n$/,
  );
  expect(await submoduleChanges(moved)).toEqual(['empty/new', 'vendor/lib/inner/new']);
});

test('a filling that was cut short is no change, and is done again', async () => {
  const { machine, own, sh } = await useSubmodules();
  sh(`touch ${own.gitDir}/modules/vendor/lib.filling; rm -r vendor/lib/lib.c vendor/lib/inner`, own.top);
  expect(await submoduleChanges(own)).toEqual([]);
  await fillSubmodules(own, machine.project, new AbortController().signal);
  expect([contentAt(own.top, 'vendor/lib/inner/inner.c'), sh('git status --short', own.top)]).toEqual(['inner\n', '']);
});

test('a set-up that is run again keeps what it has filled and copied', async () => {
  const { machine, host, sh } = await useRepository(
    `${PROJECT}; echo .env > .worktreeinclude; echo .env > .gitignore; touch .env`,
  );
  const first = await host.run({ agent: 'shell', prompt: '$ true', worktree: true });
  await expect.poll(() => machine.grant(first.task_id).runner).toBeUndefined();
  sh(
    `sed 's/"prepared_at"/"needs_setup": true, &/' ${machine.grantPath(first.task_id)} > ../grant; mv ../grant ${machine.grantPath(first.task_id)}; echo new > .env`,
  );
  await host.call('resume', { task_id: first.task_id, message: 'Next:\n$ cat .env vendor/lib/node_modules/dep/a' });
  expect(await host.settle(first.task_id)).toMatchObject({ status: 'completed', result: 'new\ndep\n' });
});

test("a submodule whose commit the user's copy lacks stays empty, with a warning", async () => {
  const { task, own } = await useSubmodules(
    'true',
    `cd vendor/lib; git update-index --cacheinfo 160000,${'1'.repeat(40)},inner; git commit -qm ahead`,
  );
  expect(task).toMatchObject({
    status: 'completed',
    warnings: [expect.stringMatching(/vendor\/lib\/inner is empty.*lacks the commit/)],
  });
  expect(readdirSync(join(own.top, 'vendor/lib/inner'))).toEqual([]);
});

test.each([
  ['set to another commit', 'git -C vendor/lib checkout -q HEAD~'],
  ['removed', 'git rm -qf vendor/lib'],
])('a submodule that the worker has %s is named, and holds off prune', async (_what, script) => {
  const { task, act, prune } = await useSubmodules(
    script,
    'git -C vendor/lib commit -q --allow-empty -m newer; git commit -qam newer',
  );
  expect(await act(task, 'apply')).toMatchObject({
    left_out: ['vendor/lib/'],
    warnings: [expect.stringContaining('these submodules: vendor/lib.')],
  });
  expect((await prune()).kept).toMatchObject([{ reason: expect.stringContaining('vendor/lib/') }]);
  expect((await act(task, 'discard')).left_out).toEqual(['vendor/lib/']);
});

test("update sets a submodule to the user's new commit, which is then no change of the task's", async () => {
  const { task, own, sh, act } = await useSubmodules('echo c > c');
  sh('cd vendor/lib; echo newer > lib.c; git commit -qam newer; cd ../..; git commit -qam newer');
  expect((await act(task, 'update')).warnings).toBeUndefined();
  expect(contentAt(own.top, 'vendor/lib/lib.c')).toBe('newer\n');
  const { files_changed, left_out } = await act(task, 'diff');
  expect([files_changed, left_out]).toEqual([['c'], undefined]);
});
