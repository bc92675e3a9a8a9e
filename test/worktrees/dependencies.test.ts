import { readdirSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive, signalProcess } from '../../src/system/processes.ts';
import { writeFile } from '../support/sandbox.mjs';
import { processIn } from '../support/workers.ts';
import { contentAt, useRepository } from '../tasks/worktree-project.ts';

/** A workspace with npm's and yarn's links at the top, and pnpm's in a package. */
const MONOREPO = `mkdir -p packages/a packages/b ../linked
  for folder in . packages/a packages/b; do echo '{}' > $folder/package.json; done
  echo 'module.exports = "old"' > packages/a/index.js; git add -A; git commit -qm a
  store=node_modules/.pnpm/dep@1/node_modules/dep
  mkdir -p $store node_modules/@w node_modules/.bin packages/b/node_modules
  echo 'module.exports = "dep"' > ../store-file; ln ../store-file $store/index.js
  ln -s ../../../$store packages/b/node_modules/dep
  ln -s ../../packages/a node_modules/@w/a; ln -s "$PWD/packages/a" packages/b/node_modules/absolute
  ln -s "$PWD" ../alias; ln -s "$PWD/../alias/packages/a" node_modules/aliased; ln -s ../../linked node_modules/outside
  printf '#!/bin/sh\\necho "%s/node_modules" %s-other\\n' "$PWD" "$PWD" > node_modules/.bin/shim; chmod +x node_modules/.bin/shim`;
const SIMPLE =
  'echo node_modules/ > .gitignore; git add -A; git commit -qm a; mkdir -p node_modules/dep; echo 1 > node_modules/dep/a';

test.each([
  ['.gitignore', 'cp'],
  ['.git/info/exclude', 'no cp'],
  ['../home/.config/git/ignore', 'cp'],
])('a worktree gets its own node_modules, ignored by %s, with %s', async (ignoreFile, cp) => {
  const { machine, inWorktree, act, content } = await useRepository(
    `mkdir -p $(dirname ${ignoreFile}); echo node_modules/ > ${ignoreFile}\n${MONOREPO}`,
  );
  if (cp === 'no cp') rmSync(join(machine.bin, 'cp'));
  const required = `node -p '["@w/a", "absolute", "aliased", "dep"].map(require).join()'`;
  const task = await inWorktree(
    `echo 'module.exports = "new"' > packages/a/index.js; node_modules/.bin/shim; cd packages/b; ${required}; echo broken > node_modules/dep/index.js`,
  );
  expect(task.result).toBe(`${task.worktree}/node_modules ${machine.project}-other\nnew,new,new,dep\n`);
  expect(content('packages/b/node_modules/dep/index.js')).toBe('module.exports = "dep"\n');
  expect(realpathSync(join(task.worktree, 'node_modules/outside'))).toBe(join(machine.root, 'linked'));
  expect(task.files_changed).toEqual(['packages/a/index.js']);
  expect((await act(task, 'diff')).diff).not.toContain('node_modules');
});

test('the copy stays out of the diff when the worker removes the rule that ignores it', async () => {
  const { inWorktree, act } = await useRepository(SIMPLE);
  const task = await inWorktree('rm .gitignore; cat node_modules/dep/a');
  expect([task.result, task.files_changed]).toEqual(['1\n', ['.gitignore']]);
  expect((await act(task, 'diff')).diff).not.toContain('dep/a');
});

test('a node_modules that is a link is copied as a folder', async () => {
  const { inWorktree, content } = await useRepository(
    `${SIMPLE}; echo node_modules > .gitignore; mv node_modules ../shared; ln -s ../shared node_modules`,
  );
  expect((await inWorktree('cat node_modules/dep/a; echo 2 > node_modules/dep/a')).result).toBe('1\n');
  expect(content('node_modules/dep/a')).toBe('1\n');
});

test('a node_modules with a tracked part gets the rest', async () => {
  const { inWorktree } = await useRepository(
    `${SIMPLE}; mkdir node_modules/own; echo 2 > node_modules/own/a; echo 3 > node_modules/own/b; git add -f node_modules/own/a`,
  );
  const task = await inWorktree('cat node_modules/dep/a node_modules/own/*; git status --short');
  expect(task.result).toBe('1\n2\n3\n');
});

test('with a set-up command nothing is copied, unless .worktreeinclude names it', async () => {
  const { inWorktree, sh } = await useRepository(SIMPLE, { worktree_setup: 'true' });
  expect((await inWorktree('test ! -e node_modules')).status).toBe('completed');
  sh('echo node_modules/ > .worktreeinclude');
  expect((await inWorktree('cat node_modules/dep/a')).result).toBe('1\n');
});

test.each(['a kill', 'a cancel'])(
  '%s in mid-copy leaves no half copy, and a resume makes a whole one',
  async (fault) => {
    const { machine, host, act } = await useRepository(SIMPLE);
    const [cp, pid] = [join(machine.bin, 'cp'), join(machine.root, 'pid')];
    renameSync(cp, `${cp}.real`);
    writeFile(
      cp,
      `#!/bin/sh\nfor target; do :; done; mkdir "$target"; touch "$target/half"; echo $$ > ${pid}; exec sleep 600`,
      0o755,
    );
    const { task_id } = await host.call('dispatch_run', {
      agent: 'shell',
      prompt: '$ ls node_modules',
      worktree: true,
    });
    const copying = await processIn(pid);
    if (fault === 'a cancel') await host.call('cancel', { task_id });
    else signalProcess(machine.grant(task_id).runner.pid, 'SIGKILL');
    const task = await host.settle(task_id);
    expect([isAlive(copying), statSync(join(task.worktree, 'node_modules'), { throwIfNoEntry: false })]).toEqual([
      false,
      undefined,
    ]);
    expect((await act(task, 'diff')).diff ?? '').toBe('');
    renameSync(`${cp}.real`, cp);
    await host.call('resume', { task_id });
    expect((await host.settle(task_id)).result).toBe('dep\n');
    expect(readdirSync(task.worktree).sort()).toEqual(['.git', '.gitignore', 'node_modules']);
    expect(contentAt(task.worktree, 'node_modules/dep/a')).toBe('1\n');
  },
);

test('the next task of a chain has what the one before it installed, but nothing that a link in its place leads to', async () => {
  const { run, inWorktree, content } = await useRepository(`${SIMPLE}; echo node_modules > .gitignore`);
  const first = await inWorktree('mkdir node_modules/new; echo 2 > node_modules/new/a');
  const second = await run('cat node_modules/*/a; rm -r node_modules; ln -s "$HOME" node_modules', {
    base: first.task_id,
  });
  const third = await run('ls node_modules/', { base: second.task_id });
  expect([second.result, third.result, content('node_modules/new/a')]).toEqual(['1\n2\n', 'dep\n', undefined]);
});

test.skipIf(process.platform === 'darwin')('a name that is not UTF-8 stops no set-up', async () => {
  const { inWorktree } = await useRepository(`${SIMPLE}; name=$(printf 'caf\\351')
    mkdir node_modules/$name; echo 2 > node_modules/$name/a
    echo '*.env' | tee .worktreeinclude >> .gitignore; echo 3 | tee $name.env a.env`);
  expect(await inWorktree('cat node_modules/*/a *.env')).toMatchObject({
    result: '2\n1\n3\n',
    warnings: [expect.stringContaining('caf\\xe9.env')],
  });
});
