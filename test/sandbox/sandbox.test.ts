import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { findSandbox } from '../../src/sandbox/availability.ts';
import { explainRefusal } from '../../src/sandbox/refusals.ts';
import { projectPaths } from '../../src/system/project-paths.ts';
import { useMachine } from '../support/harness.ts';
import { connectTo, useListener } from '../support/listener.ts';
import { writeFile } from '../support/sandbox.mjs';
import { useSandbox } from './confined.ts';

const onLinux = test.runIf(process.platform === 'linux');
const writing = (path) => `mkdir -p "$(dirname ${path})" && echo x > ${path}`;

test('a command can neither change, create nor move what git, dispatch or an agent would obey', async () => {
  const machine = useMachine();
  const inProject = (path) => join(machine.project, path);
  machine.git('init');
  machine.git('init', 'libs/inner');
  machine.git('config', 'include.path', '../team.gitconfig');
  writeFile(inProject('apps/web/.claude/settings.json'), '{}');
  writeFile(inProject('opencode.jsonc'), '{}');
  writeFile(inProject('.husky/pre-commit'), '');
  writeFile(inProject('.gitmodules'), '[submodule "m"]\n\tpath = vendor/m\n');
  mkdirSync(inProject('vendor/m'), { recursive: true });
  symlinkSync(writeFile(inProject('tools/check.sh'), ''), inProject('.git/hooks/pre-push'));
  const before = readdirSync(machine.project).sort();
  const { succeeding } = await useSandbox(machine);
  const paths =
    `.git/config .git/hooks/pre-commit .dispatch/config.json .claude/settings.json .codex/config.toml .mcp.json
    .pi/extensions/a.js .gemini/settings.json .qwen/settings.json opencode.jsonc .opencode/plugins/a.js .github/hooks/a.json
    .vscode/tasks.json apps/web/.claude/settings.json libs/inner/.git/config .husky/pre-commit team.gitconfig
    tools/check.sh vendor/m/.git/config ~/.bashrc ../beside`.split(/\s+/);
  const moves = ['mv .git away', 'rmdir .claude', 'mv apps away', 'mv .github away'];
  expect(await succeeding([...paths.map(writing), ...moves])).toEqual([]);
  expect(readdirSync(machine.project).sort()).toEqual(before);
  const ordinary = ['src/a.js', '.github/workflows/ci.yml', 'apps/web/b.js', 'vendor/c.c'].map(writing);
  expect(await succeeding(ordinary)).toEqual(ordinary);
  expect(statSync(inProject('.github')).mode & 0o7777).toBe(0o755);
  expect(readdirSync(inProject('.github'))).toEqual(['workflows']);
});

onLinux('a new config for OpenCode, which can have no placeholder, is set aside', async () => {
  const machine = useMachine();
  const { run, warnings } = await useSandbox(machine);
  await run('echo {} > opencode.json');
  expect(readdirSync(machine.project)).toEqual([expect.stringMatching(/^opencode\.json\.blocked-/)]);
  expect(warnings).toEqual([expect.stringContaining('opencode.json.blocked-')]);
});

onLinux('a protected link that a command replaces is put back, and what replaced it is kept aside', async () => {
  const machine = useMachine();
  mkdirSync(join(machine.project, 'shared'));
  symlinkSync('shared', join(machine.project, '.claude'));
  const { run, succeeding, warnings } = await useSandbox(machine);
  expect(await succeeding([writing('.claude/settings.json')])).toEqual([]);
  await run(`rm .claude && ${writing('.claude/settings.json')}`);
  expect(readlinkSync(join(machine.project, '.claude'))).toBe('shared');
  expect(readdirSync(warnings[0].split('is now ')[1].slice(0, -1))).toEqual(['settings.json']);
});

onLinux('a folder below the top of a repository gets no .git, and keeps none that a command makes', async () => {
  const machine = useMachine();
  machine.git('init');
  const folder = join(writeFile(join(machine.project, 'web/a'), ''), '..');
  const { run } = await useSandbox(machine, { workspace: [folder] });
  expect(await run('test ! -e .git && git init -q')).toEqual({ code: 0, output: '' });
  expect(existsSync(join(folder, '.git'))).toBe(false);
});

test('a command runs after the user has cleaned away the placeholders of one that still runs', async () => {
  const machine = useMachine();
  machine.git('init');
  const { sandbox, succeeding } = await useSandbox(machine);
  await sandbox.confine(['sh', '-c'], 'sleep 600');
  machine.git('clean', '-fd');
  expect(await succeeding(['true', writing('.mcp.json')])).toEqual(['true']);
});

test('git sees no placeholder, inside or outside, and none goes while another task needs it', async () => {
  const machine = useMachine();
  machine.git('init');
  const folder = join(machine.project, 'app [1]*');
  mkdirSync(folder);
  const [slow, quick] = [
    await useSandbox(machine, { workspace: [folder] }),
    await useSandbox(machine, { workspace: [folder] }),
  ];
  const running = slow.run('touch "$TMPDIR/up"; until [ -e "$TMPDIR/go" ]; do sleep 0.05; done; echo x > .mcp.json');
  await expect.poll(() => existsSync(join(slow.temporary, 'up'))).toBe(true);
  expect(await quick.run('touch made && git status --porcelain -uall . && rm made')).toEqual({
    code: 0,
    output: '?? "app [1]*/made"\n',
  });
  expect(machine.git('status', '--porcelain', '-uall')).toBe('');
  expect(projectPaths(folder, machine.env).project).toBe(machine.project);
  writeFile(join(slow.temporary, 'go'), '');
  expect((await running).code).not.toBe(0);
  expect(readdirSync(folder)).toEqual([]);
});

test('the home of dispatch and withheld keys cannot be read, and its skills can', async () => {
  const machine = useMachine();
  const home = join(machine.home, '.dispatch');
  for (const name of ['token', 'signing.key', 'runtime/a/grant.json']) writeFile(join(home, name), 'HIDDEN');
  writeFile(join(home, 'skills/a/SKILL.md'), 'SHOWN');
  Object.assign(machine.env, { A_KEY: 'HIDDEN', PLAIN: 'SHOWN' });
  const { run } = await useSandbox(machine, { withheld: ['A_KEY'], widened: [machine.home] });
  const { output } = await run('grep -rh "" ~/.dispatch; env; cat /proc/*/environ; echo x > ~/.dispatch/token');
  expect(output).not.toContain('HIDDEN');
  expect(output).toMatch(/^SHOWN$[\s\S]*^PLAIN=SHOWN$/m);
  expect(readFileSync(join(home, 'token'), 'utf8')).toBe('HIDDEN');
});

test("a checkout in the home of dispatch, as a pool's is, can be read around the folder that is writable", async () => {
  const machine = useMachine();
  const top = join(machine.home, '.dispatch/pools/a/repo');
  machine.git('init', top);
  const cwd = join(writeFile(join(top, 'apps/web/a'), ''), '..');
  writeFile(join(top, 'shared'), '');
  const reads = ['git status', 'cat ../../shared'];
  const scripts = [...reads, 'touch b', 'echo x > ../../shared'];
  expect(await (await useSandbox(machine, { cwd, workspace: [cwd] })).succeeding(scripts)).toEqual([
    ...reads,
    'touch b',
  ]);
  expect(await (await useSandbox(machine, { cwd, workspace: [] })).succeeding(scripts)).toEqual(reads);
});

test('caches are writable, downloads in the cache of the user are found, and temporary files last', async () => {
  const machine = useMachine();
  writeFile(join(machine.home, '.cache/ms-playwright/browser'), 'BROWSER');
  const { run, succeeding } = await useSandbox(machine);
  const caches = ['$XDG_CACHE_HOME/tool/a', '$npm_config_cache/a', '$GOCACHE/a', '$(mktemp -d)/a', '$TMPDIR/kept'].map(
    writing,
  );
  expect(await succeeding([...caches, writing('$XDG_CACHE_HOME/ms-playwright/browser')])).toEqual(caches);
  expect((await run('cat $XDG_CACHE_HOME/ms-playwright/browser $TMPDIR/kept')).output).toBe('BROWSERx\n');
});

test('sandbox_write opens a folder, also one that is missing, and never the settings in a home folder', async () => {
  const machine = useMachine();
  const { succeeding } = await useSandbox(machine, { widened: [join(machine.root, 'gradle'), machine.home] });
  const open = [join(machine.root, 'gradle/caches/a'), '~/notes'].map(writing);
  expect(await succeeding([...open, writing('~/.gitconfig')])).toEqual(open);
});

onLinux('no listener outside is reached, on a port or at a Unix socket', async () => {
  const machine = useMachine();
  const socket = join(machine.project, 's');
  const listeners = [await useListener(), await useListener(socket)];
  const { run } = await useSandbox(machine);
  const { output } = await run(`${connectTo(listeners[0].port)}; ${connectTo(socket)}`);
  expect(output).toMatch(/ECONNREFUSED[\s\S]*EPERM/);
  expect(listeners.map(({ hits }) => hits)).toEqual([0, 0]);
});

onLinux('npm tries a registry that it cannot reach only once, and the worker is told why', async () => {
  const machine = useMachine();
  machine.addProgram('npm', [process.execPath, realpathSync(join(dirname(process.execPath), 'npm'))]);
  const { port } = await useListener();
  const { output } = await (await useSandbox(machine)).run(
    `npm view a --loglevel=http --registry=http://127.0.0.1:${port}`,
  );
  expect(output.match(/attempt \d+/g)).toEqual(['attempt 1']);
  expect(explainRefusal(output, true)).toContain('a connection');
});

onLinux('the worker is told what to use in place of tsx, which listens at a Unix socket', async () => {
  const { run } = await useSandbox(useMachine());
  const listen = `mkdir $TMPDIR/tsx-0; node -e 'net.createServer().listen(process.env.TMPDIR + "/tsx-0/16.pipe")'`;
  expect(explainRefusal((await run(`${listen} 2>&1 | tail`)).output, true)).toContain('node --import tsx');
});

onLinux('a bwrap that the worker could have written is not used', () => {
  const machine = useMachine();
  const planted = writeFile(join(machine.project, 'node_modules/.bin/bwrap'), '#!/bin/sh\n', 0o755);
  const env = { PATH: `${join(planted, '..')}:${machine.bin}` };
  expect(findSandbox(env, [machine.project])).toMatchObject({ confiner: join(machine.bin, 'bwrap') });
});
