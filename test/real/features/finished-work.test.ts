import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { useAgent, useWorker } from '../shared-worker.ts';

test('Claude Code and Codex edit one file at once in worktrees, and both apply', async () => {
  const claude = await useWorker('claude');
  const { machine, inProject, content } = claude;
  const codex = await useAgent(machine, 'codex');
  const host = await machine.connect();
  writeFile(inProject('list.txt'), 'first\n2\n3\n4\nlast\n');
  // Each asks first, so that both are at work before either edits.
  const tasks = [];
  const file = (at) => join(tasks[at].worktree, 'list.txt');
  claude.model.script([
    claude.agent.ask('Go?'),
    () => claude.agent.read(file(0)),
    () => claude.agent.edit(file(0), 'first', 'by claude'),
    { text: 'Edited.' },
  ]);
  codex.model.script([
    codex.agent.ask('Go?'),
    codex.agent.edit('list.txt', 'last', 'by codex'),
    codex.agent.write('passing.txt', 'soon gone'),
    codex.agent.shell('rm passing.txt; echo new > shell.txt'),
    { text: 'Edited.' },
  ]);
  tasks.push(
    ...(await Promise.all(['claude', 'codex'].map((agent) => host.run({ agent, prompt: 'Edit', worktree: true })))),
  );
  for (const { task_id } of tasks) await host.call('answer', { task_id, message: 'Go.' });
  expect(await Promise.all(tasks.map(({ task_id }) => host.settle(task_id)))).toMatchObject([
    { status: 'completed', files_changed: ['list.txt'] },
    { status: 'completed', files_changed: ['list.txt', 'shell.txt'] },
  ]);
  expect(content('list.txt')).toBe('first\n2\n3\n4\nlast\n');
  for (const { task_id } of tasks) await host.call('apply', { task_id, action: 'apply' });
  expect(['list.txt', 'shell.txt'].map(content)).toEqual(['by claude\n2\n3\n4\nby codex\n', 'new\n']);
});

test('a failing check is fed back to Codex in the same conversation, and then passes', async () => {
  const { model, agent, run, inProject, timesHeard } = await useWorker('codex');
  writeFile(inProject('check.sh'), 'grep -qx 42 answer || { echo "expected 42, found $(cat answer)"; exit 1; }');
  model.script([agent.write('answer', '41'), { text: 'Done.' }, agent.edit('answer', '41', '42'), { text: 'Mended.' }]);
  const task = await run('Write the answer', { worktree: true, verify: 'sh check.sh' });
  expect(task).toMatchObject({ status: 'completed', result: 'Mended.', verify: { ok: true, attempt: 2 } });
  expect(['Write the answer', 'expected 42, found 41'].map(timesHeard)).toEqual([1, 1]);
});

test("a fork of Claude Code's worktree task remembers the conversation, and is told where it now works", async () => {
  const { model, agent, host, run, inProject, timesHeard } = await useWorker('claude');
  writeFile(inProject('notes.txt'), 'NOTED-WALRUS');
  model.script([agent.read('notes.txt'), { text: 'Read.' }, { text: 'Forked.' }]);
  const first = await run('Read the notes', { worktree: true });
  const { task_id } = await host.call('resume', { task_id: first.task_id, message: 'Go on', fork: true });
  const fork = await host.settle(task_id);
  expect([fork.status, fork.result, fork.warnings]).toEqual(['completed', 'Forked.', undefined]);
  expect(timesHeard('NOTED-WALRUS')).toBe(1);
  expect(JSON.stringify(model.requests.findLast(({ side }) => !side).body.messages)).toContain(
    `You work in \`${fork.worktree}\``,
  );
});
