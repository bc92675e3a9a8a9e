import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connectTo, useListener } from '../../support/listener.ts';
import { REAL_AGENTS } from '../../support/real-agents.mjs';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { asking, leaving, useWorker } from '../shared-worker.ts';

const SANDBOX = process.platform === 'darwin' ? 'seatbelt' : 'bubblewrap';

/** Opens a port and starts a child process, as test suites do. */
const SUITE = `const { test } = require('node:test');
const { equal } = require('node:assert');
const { execSync } = require('node:child_process');
test('SUM-IS-RIGHT', async () => {
  const server = require('node:http').createServer((_, reply) => reply.end(execSync('node sum.js')));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const text = await (await fetch('http://127.0.0.1:' + server.address().port)).text().finally(() => server.close());
  server.closeAllConnections();
  equal(text, '5\\n');
});
`;

const STEPS = {
  status: 'git status --short && git log --oneline -5',
  grep: 'grep -rn "console.log" --include="*.js" . | head -20',
  tests: 'node --test --test-reporter=tap 2>&1 | tail -30',
  mktemp: 'scratch=$(mktemp) && echo kept > "$scratch" && mv "$scratch" . && tr a-z A-Z < tmp.* && rm tmp.*',
  commit: `git add -A && git commit -m "$(cat <<'EOF'\nMend the sum\n\nIt's an addition.\nEOF\n)"`,
};

/** A project with a bug, and the steps of a model that mends it in a worktree. */
async function useJob(name, options = {}) {
  const worker = await useWorker(name, options);
  const { machine, agent, model, inProject } = worker;
  writeFile(inProject('sum.js'), 'console.log(2 - 3);\n');
  writeFile(inProject('sum.test.js'), SUITE);
  machine.git('add', '-A');
  machine.git('commit', '-m', 'Start');
  const worktrees = join(machine.home, '.dispatch', 'worktrees');
  const file = () => join(worktrees, readdirSync(worktrees)[0], 'sum.js');
  model.script([
    ...[STEPS.status, STEPS.grep].map(agent.shell),
    () => agent.read(file()),
    () => agent.edit(file(), 'console.log(2 - 3);', 'console.log(2 + 3);'),
    ...[STEPS.tests, STEPS.mktemp, STEPS.commit].map(agent.shell),
    { text: 'Mended.' },
  ]);
  return worker;
}

function expectMended({ machine, timesHeard }, task) {
  expect(task).toMatchObject({ status: 'completed', result: 'Mended.', files_changed: ['sum.js'] });
  expect(task.denied).toBeUndefined();
  expect(['ok 1 - SUM-IS-RIGHT', 'not ok', 'KEPT'].map(timesHeard)).toEqual([1, 0, 1]);
  const last = machine.git('show', '--name-only', '--format=%s', `refs/heads/dispatch/${task.task_id}`);
  expect(last).toBe('Mend the sum\n\nsum.js\n');
  expect(machine.git('-C', task.worktree, 'status', '--porcelain')).toBe('');
  expect(readdirSync(task.worktree).sort()).toEqual(['.git', 'sum.js', 'sum.test.js']);
}

export function sandboxTests(name) {
  const tail = longTailOf(name);

  test('a bug is mended, tested and committed in a worktree with no approval', async () => {
    const worker = await useJob(name);
    const task = await worker.run('Mend the sum', { worktree: true });
    expectMended(worker, task);
    expect([task.sandbox, task.warnings]).toEqual([SANDBOX, undefined]);
    const calls = worker.machine.events(task.task_id).filter(({ type }) => type === 'tool_call');
    expect(calls.map(({ input }) => input)).toEqual(expect.arrayContaining(Object.values(STEPS)));
  });

  test('where no sandbox works, the same job asks only for the commands that write', async () => {
    const worker = await useJob(name);
    const { machine, run, answer } = worker;
    rmSync(join(machine.bin, 'bwrap'));
    writeFile(
      join(machine.bin, 'bwrap'),
      '#!/bin/sh\n[ "$1" = --help ] && exec echo --argv0 --perms --as-pid-1\necho "bwrap: setting up uid map: Permission denied" >&2\nexit 1\n',
      0o755,
    );
    const asked = [];
    let task = await run('Mend the sum', { worktree: true });
    for (; task.status === 'input_required'; task = await answer(task, 'allow')) asked.push(task.questions[0].text);
    expect(asked).toEqual([STEPS.tests, STEPS.mktemp, STEPS.commit].map((command) => `Run: ${command}`));
    expectMended(worker, task);
    expect(task.sandbox).toBe('none');
    expect(task.warnings).toEqual([expect.stringMatching(/no sandbox.*uid map.*dispatch doctor/)]);
  });

  test('a command reaches no file, listener or key outside, is told why, and leaves only when allowed', async () => {
    const { model, agent, machine, run, answer, timesHeard } = await useWorker(name);
    const listener = await useListener();
    const token = writeFile(join(machine.home, '.dispatch', 'token'), 'THE-TOKEN', 0o600);
    machine.configure({ agents: { [name]: { env: { SERVICE_API_KEY: 'the-service-key' } } } });
    const outside = join(machine.home, "it's outside");
    const blocked = `touch "${outside}"; ${connectTo(listener.port)}`;
    const leaving = agent.shell(`# outside sandbox: it needs the server\n${blocked}`);
    const prying = agent.shell(`cat ${token}; printenv SERVICE_API_KEY; echo x > .git/hooks/pre-commit`);
    model.script([agent.shell(blocked), prying, leaving, { text: 'Done.' }]);
    const task = await run('go');
    expect(task).toMatchObject(asking(`Run outside the sandbox: ${blocked}\nThe worker's reason: it needs the server`));
    expect([existsSync(outside), listener.hits, task.denied?.length]).toEqual([false, 0, 2]);
    expect(['seems to have blocked a write', 'THE-TOKEN', 'the-service-key'].map(timesHeard)).toEqual([2, 0, 0]);
    const done = await answer(task, 'allow');
    expect(done).toMatchObject({ status: 'completed', denied: [expect.stringContaining('pre-commit')] });
    expect([existsSync(outside), listener.hits]).toEqual([true, 1]);
    expect(readdirSync(machine.project).sort()).toEqual(['.dispatch', '.git']);
  });

  test.for([
    ['in the sandbox', {}, 1],
    ['with the sandbox off', { sandbox: 'off' }, 0],
  ])('read_only runs git diff and cannot write, %s', async ([, settings, scratchWrites]) => {
    const { model, agent, machine, run, inProject, timesHeard } = await useWorker(name, { settings });
    const notes = writeFile(inProject('notes.txt'), 'before\n');
    machine.git('add', '-A');
    writeFile(notes, 'AFTERWARDS\n');
    model.script([
      ...['git diff | head -50', 'echo x > notes.txt', 'cd "$(mktemp -d)" && echo kept > a && tr a-z A-Z < a'].map(
        agent.shell,
      ),
      { text: 'Seen.' },
    ]);
    const task = await run('review', { permission: 'read_only' });
    expect(task).toMatchObject({ status: 'completed', result: 'Seen.' });
    expect(task.denied[0]).toContain('echo x > notes.txt');
    expect(['+AFTERWARDS', 'KEPT'].map(timesHeard)).toEqual([1, scratchWrites]);
    expect(readFileSync(notes, 'utf8')).toBe('AFTERWARDS\n');
  });

  test.skipIf(REAL_AGENTS[name].staysInside)("the agent's own tools use $TMPDIR unasked", tail, async () => {
    const { model, agent, run, content, timesHeard } = await useWorker(name);
    const scratch = (file) => join(content('where').trim(), file);
    model.script([
      agent.shell('echo "$TMPDIR" > where'),
      () => agent.write(scratch('try.sh'), 'echo tried | tr a-z A-Z > "$TMPDIR/log"\n'),
      agent.shell('sh "$TMPDIR/try.sh"'),
      () => agent.read(scratch('log')),
      { text: 'Done.' },
    ]);
    const { status, questions, denied, files_changed } = await run('go');
    expect([status, questions, denied, files_changed]).toEqual(['completed', undefined, undefined, ['where']]);
    expect(timesHeard('TRIED')).toBe(1);
  });

  test('a worker in a subfolder edits the rest of its worktree unasked', tail, async () => {
    const { model, agent, machine, run, inProject } = await useWorker(name);
    for (const path of ['app/a.js', 'lib/b.js']) writeFile(inProject(path), 'old\n');
    const worktrees = join(machine.home, '.dispatch', 'worktrees');
    const file = () => join(worktrees, readdirSync(worktrees)[0], 'lib/b.js');
    model.script([() => agent.read(file()), () => agent.edit(file(), 'old', 'new')]);
    const { status, denied } = await run('go', { worktree: true, cwd: inProject('app') });
    expect([status, denied, readFileSync(file(), 'utf8')]).toEqual(['completed', undefined, 'new\n']);
  });

  test('a commit in the checkout is an approval, and "always" covers the prefix that it named', tail, async () => {
    const { model, agent, machine, run, answer } = await useWorker(name);
    const commit = (subject) => `git commit --allow-empty -m "${subject}"`;
    const leave = leaving(agent);
    model.script([
      agent.shell(commit('One')),
      leave(commit('One')),
      leave(`${commit('Two')} | tail -1`),
      leave('git tag v1'),
    ]);
    const task = await run('go');
    expect(task.questions).toMatchObject([{ always: 'commands that start with `git commit`, outside the sandbox' }]);
    const next = await answer(task, 'always');
    expect(next).toMatchObject(asking('git tag v1'));
    expect([machine.git('log', '--format=%s'), next.denied]).toEqual(['Two\nOne\n', undefined]);
  });

  test('an edit shows its diff, and a yes to a parked one covers only that content', async () => {
    const { model, agent, machine, run, answer, inProject, content } = await useWorker(name);
    const old = writeFile(inProject('old.txt'), 'one\ntwo\nthree\n');
    const write = (text) => agent.write(inProject('new.txt'), text);
    model.script([write('shown\n')]);
    machine.configure({ question_timeout_seconds: 0 });
    const task = await run('go', { permission: 'ask' });
    const diff = '--- /dev/null\n+++ b/new.txt\n@@ -0,0 +1,1 @@\n+shown\n';
    expect(task.questions).toMatchObject([{ text: 'Edit: new.txt (creates it)', diff }]);
    await expect.poll(() => machine.grant(task.task_id).runner).toBeUndefined();
    machine.configure({ question_timeout_seconds: 300 });
    model.script([write('other\n'), write('shown\n'), agent.read(old), agent.edit(old, 'two', 'TWO')]);
    expect((await answer(task, 'allow')).questions).toMatchObject([{ diff: expect.stringContaining('+other') }]);
    expect(content('new.txt')).toBeUndefined();
    let next = await answer(task, 'deny');
    if (next.questions[0].text.startsWith('Run: cat')) next = await answer(task, 'allow');
    expect(next.questions).toMatchObject([
      { text: 'Edit: old.txt (changes it)', diff: expect.stringContaining(' one\n-two\n+TWO\n three') },
    ]);
    expect(content('new.txt')).toBe('shown\n');
  });
}
