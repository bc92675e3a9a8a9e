import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { projectAllows } from '../../src/agents/project/allow-rules.ts';
import { viewProject } from '../../src/agents/project/view.ts';
import { judge } from '../../src/runner/permissions/policy.ts';
import { temporaryFolder } from '../../src/sandbox/temporary-folder.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

const SANDBOXED = { hasSandbox: true, canConfine: true };

function usePolicy(permission, { always = [], verify = undefined, reach = {} } = {}) {
  const machine = useMachine();
  const ref = { id: 'abc', home: join(machine.home, '.dispatch'), root: join(machine.project, '.dispatch') };
  const grant = { cwd: machine.project, permission, verify, options: {}, approved: { once: [], always } };
  const rule = (action) => judge(action, { grant, ref, prefixes: ['npm test'], ...reach });
  const verdict = async (action) => (await rule(action)).verdict;
  const run = (command, more = {}) => verdict({ kind: 'command', command, ...more });
  return {
    machine,
    grant,
    rule,
    run,
    runAll: (...commands) => Promise.all(commands.map((command) => run(command))),
    edit: (...paths) => verdict({ kind: 'edit', paths: paths.map((path) => join(machine.project, path)) }),
  };
}

test.each([
  ['read_only', ['deny', 'deny', 'deny', 'deny', 'unasked']],
  ['ask', ['ask', 'ask', 'ask', 'ask', 'ask']],
  ['auto', ['unasked', 'ask', 'allow', 'ask', 'unasked']],
  ['danger', ['allow', 'allow', 'allow', 'allow', 'allow']],
])('with no sandbox, %s decides on edits, and on listed, other and reading commands', async (permission, verdicts) => {
  const { edit, runAll } = usePolicy(permission);
  const edits = [await edit('src/a.ts'), await edit('../b.ts')];
  expect([...edits, ...(await runAll('npm test', 'npm publish', 'git log | head'))]).toEqual(verdicts);
});

test.each([
  ['auto', ['confine', 'allow', 'confine', 'ask', 'ask']],
  ['read_only', ['confine', 'confine', 'confine', 'deny', 'deny']],
])('with a sandbox, %s confines all but a listed command, and none leaves unasked', async (permission, verdicts) => {
  const { run, runAll } = usePolicy(permission, { reach: SANDBOXED });
  const given = await runAll(
    'npm publish',
    'npm test',
    'npm test; rm -rf ~',
    '# outside sandbox\ncat ~/.dispatch/token',
  );
  expect([...given, await run('ls', { sandbox: 'outside' })]).toEqual(verdicts);
});

test("with no sandbox the task's check passes, alone or in a pipeline, and nothing beyond it does", async () => {
  const { runAll } = usePolicy('auto', { verify: 'make check' });
  const given = await runAll('make check', 'make check 2>&1 | tail -5', 'make check install', 'make check > out');
  expect(given).toEqual(['allow', 'allow', 'ask', 'ask']);
  expect(await usePolicy('auto', { verify: 'make && ./t' }).run('make && ./t')).toBe('allow');
  expect(await usePolicy('read_only', { verify: 'make check' }).run('make check')).toBe('deny');
});

test('a command that a rule asks about stays in the sandbox, and its "always" lets none out', async () => {
  const { rule, grant, run } = usePolicy('auto', { reach: SANDBOXED });
  const ruling = await rule({ kind: 'command', command: 'git push a', mustAsk: true });
  expect(ruling).toMatchObject({ staysInside: true, always: expect.not.stringContaining('outside') });
  grant.approved.always.push(...ruling.keys.always);
  const given = [{ mustAsk: true }, {}, { sandbox: 'outside' }].map((more) => run('git push a', more));
  expect(await Promise.all(given)).toEqual(['confine', 'confine', 'ask']);
  expect(await run('npm test', { mustAsk: true })).toBe('allow');
});

describe("a trusted project's allow rules", () => {
  function useRules(agent, file, content, permission = 'auto', reach = {}) {
    const machine = useMachine();
    const path = writeFile(
      join(machine.project, file),
      typeof content === 'string' ? content : JSON.stringify(content),
    );
    const place = { cwd: machine.project, env: machine.env, permission };
    const accepted = viewProject(agent, place, () => ({})).withheld.map(({ path, digest }) => [path, digest]);
    const view = viewProject(agent, place, () => Object.fromEntries(accepted));
    return { path, ...usePolicy(permission, { reach: { ...reach, projectAllows: projectAllows(agent, view) } }) };
  }
  const CLAUDE = ['claude', '.claude/settings.json', { permissions: { allow: ['Bash(make check:*)'] } }];

  test.each([
    CLAUDE,
    ['qwen', '.qwen/settings.json', { permissions: { allow: ['Bash(make)'], ask: ['Bash(make install)'] } }],
    ['gemini', '.gemini/settings.json', { tools: { allowed: ['run_shell_command(make check)'] } }],
    ['gemini', '.gemini/policies/a.toml', '[[rule]]\ncommandPrefix = "make check"\ndecision = "allow"\n'],
    ['opencode', 'opencode.json', { permission: { bash: { 'make *': 'allow', 'make install': 'ask' } } }],
    ['codex', '.codex/rules/a.rules', 'prefix_rule(\n  pattern = ["make", ["lint", "check"],],\n)\n'],
  ])('of %s in %s pass a command where no sandbox works, and no other part', async (agent, file, content) => {
    const { runAll } = useRules(agent, file, content);
    const given = await runAll('make check -j2 | tail', 'make install', 'make check; rm a', 'make check > a');
    expect(given).toEqual(['unasked', 'ask', 'ask', 'ask']);
  });

  test('count only under auto, as they were trusted, and take no command out of the sandbox', async () => {
    expect(await useRules(...CLAUDE, 'ask').run('make check')).toBe('ask');
    expect(await useRules(...CLAUDE, 'read_only').run('make check')).toBe('deny');
    const confined = await useRules(...CLAUDE, 'auto', SANDBOXED).runAll('make check', '# outside sandbox\nmake check');
    expect(confined).toEqual(['confine', 'ask']);
    const { path, run } = useRules(...CLAUDE);
    writeFile(path, '{"permissions": {"allow": ["Bash"]}}');
    expect([await run('rm a'), await run('make check', { mustAsk: true })]).toEqual(['ask', 'ask']);
  });

  test('pass a tool by its name, its server or its host', async () => {
    const allow = ['WebSearch', 'mcp__docs', 'mcp__db__query', 'WebFetch(domain:example.com)'];
    const { rule } = useRules('claude', '.claude/settings.json', { permissions: { allow } }, 'auto', SANDBOXED);
    const use = async ([name, url]) => (await rule({ kind: 'tool', name, input: JSON.stringify({ url }) })).verdict;
    const passed = [['WebSearch'], ['mcp__docs__find'], ['mcp__db__query'], ['WebFetch', 'https://example.com/a']];
    const asked = [
      ['mcp__docs2__find'],
      ['mcp__db__drop'],
      ['WebFetch', 'https://example.com@example.org/'],
      ['WebFetch'],
    ];
    expect(await Promise.all(passed.map(use))).toEqual(Array(4).fill('unasked'));
    expect(await Promise.all(asked.map(use))).toEqual(Array(4).fill('ask'));
  });
});

describe('always', () => {
  test('names its prefix beforehand, and then covers that prefix and no other', async () => {
    const { rule, grant, runAll } = usePolicy('ask');
    const { always, keys } = await rule({ kind: 'command', command: 'npm test -- a.js 2>&1 | tail' });
    expect(always).toBe('commands that start with `npm test`');
    grant.approved.always.push(...keys.always);
    const given = await runAll('npm test', 'npm test -- b.js | head', 'npm install', 'npm test; rm x', 'ls');
    expect(given).toEqual(['allow', 'allow', 'ask', 'ask', 'ask']);
  });

  test.each(['bash -c "make"', 'node -e 1', 'python3', 'env make', 'rm x'])(
    'covers no more than %s itself',
    async (command) => {
      const { rule, grant, runAll } = usePolicy('ask');
      const { always, keys } = await rule({ kind: 'command', command });
      grant.approved.always.push(...keys.always);
      expect([always, ...(await runAll(command, `${command} y`))]).toEqual(['this exact command', 'allow', 'ask']);
    },
  );

  test('gives a task nothing once it is read-only', async () => {
    expect(await usePolicy('read_only', { always: ['prefix:make'] }).run('make')).toBe('deny');
  });
});

test.each([[[]], [['edit:workspace']]])(
  'what would later be run or obeyed is always an approval (%j)',
  async (always) => {
    const { machine, edit, run } = usePolicy('auto', { always });
    symlinkSync(machine.home, join(machine.project, 'link'));
    machine.git('init');
    machine.git('config', 'core.hooksPath', 'tools/hooks');
    machine.git('config', 'include.path', '../team.gitconfig');
    const paths = `.git/hooks/x .dispatch/config.json .dispatch/tasks/abc/task.json .mcp.json link/x .husky/pre-commit
    .claude/settings.local.json tools/hooks/pre-push team.gitconfig`.split(/\s+/);
    for (const path of paths) expect(await edit('fine.txt', path), path).toBe('ask');
    expect(await edit()).toBe('ask');
    expect(await run('npm test', { cwd: machine.home })).toBe('ask');
    expect(await edit('.gitignore', '.github/workflows/ci.yml', 'tools/build.sh')).toBe('unasked');
  },
);

test("auto edits the task's temporary folder unasked, but not another task's", async () => {
  const own = temporaryFolder('abc');
  const edit = async (permission, path) => (await usePolicy(permission).rule({ kind: 'edit', paths: [path] })).verdict;
  const given = ['auto', 'ask', 'read_only'].map((permission) => edit(permission, join(own, 'try.js')));
  expect(await Promise.all(given)).toEqual(['unasked', 'ask', 'deny']);
  expect(await edit('auto', join(temporaryFolder('abcd'), 'try.js'))).toBe('ask');
});

test.each([
  ['auto', ['unasked', 'ask', 'ask', 'ask']],
  ['read_only', ['unasked', 'deny', 'deny', 'deny']],
  ['ask', ['ask', 'ask', 'ask', 'ask']],
])('%s decides on a tool that reads a file elsewhere, or what the sandbox hides', async (permission, verdicts) => {
  const { machine, rule } = usePolicy(permission);
  const token = writeFile(join(machine.home, '.dispatch/token'), '');
  symlinkSync(token, join(machine.root, 'link'));
  const read = async (path) => (await rule({ kind: 'tool', name: 'read', input: path, reads: [path] })).verdict;
  const paths = [join(machine.root, 'library.h'), token, machine.home, join(machine.root, 'link')];
  expect(await Promise.all(paths.map(read))).toEqual(verdicts);
});

test("a worker keeps its own plan without asking, but not another task's", async () => {
  const { edit } = usePolicy('ask');
  expect([await edit('.dispatch/tasks/abc/plan.md'), await edit('.dispatch/tasks/xyz/plan.md')]).toEqual([
    'unasked',
    'ask',
  ]);
});

test.each([
  [{ deletes: true }, 'deletes it', '--- a/a.txt\n+++ /dev/null\n@@ -1,2 +0,0 @@\n-x\n-x\n'],
  [{ replacements: [{ from: 'x', to: '$&y', all: true }] }, 'changes it', '@@ -1,2 +1,2 @@\n-x\n-x\n+$&y\n+$&y\n'],
  [{ replacements: [{ from: 'X', to: 'y' }] }, 'changes it', '-X\n+y\n'],
  [{ patch: '@@ -1 +1 @@\n-x\n+z\n' }, 'changes it', '--- a/a.txt\n+++ b/a.txt\n@@ -1 +1 @@\n-x\n+z\n'],
])('the approval of the edit %j says that it %s, and shows how', async (change, effect, diff) => {
  const { machine, rule } = usePolicy('ask');
  const path = writeFile(join(machine.project, 'a.txt'), 'x\nx\n');
  expect(await rule({ kind: 'edit', paths: [path], changes: [{ path, ...change }] })).toMatchObject({
    text: `Edit: a.txt (${effect})`,
    diff: expect.stringContaining(diff),
  });
});
