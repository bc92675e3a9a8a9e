import { expect, test } from 'vitest';
import { installWorkspace } from '../npm-workspace.ts';
import { useWorker } from '../shared-worker.ts';

test('with no setting, npm test passes in the worktree of a workspace, in the sandbox and as the check', async () => {
  const { machine, model, agent, host, run, timesHeard, content } = await useWorker('claude');
  installWorkspace(machine);
  const mend = 'echo "module.exports = 42;" > packages/answer/index.js && npm test && echo "passed on $DISPATCH_PORT"';
  model.script([agent.shell(mend), { text: 'Mended.' }]);
  const task = await run('Mend the answer', { worktree: true, verify: 'npm test' });
  expect(task).toMatchObject({ status: 'completed', verify: { ok: true, attempt: 1 } });
  expect([task.sandbox === 'none', task.warnings]).toEqual([false, undefined]);
  expect(timesHeard(`passed on ${machine.grant(task.task_id).worktree.port}`)).toBe(1);
  expect(content('node_modules/answer/index.js')).toContain('41');
  const applied = await host.call('apply', { task_id: task.task_id, action: 'apply' });
  expect(applied.files_changed).toEqual(['packages/answer/index.js']);
});

test('a failed set-up calls no model, and a changed one runs although the agent is warm', async () => {
  const settings = { worktree_setup: 'npm cii', keep_warm_seconds: 200 };
  const { machine, model, run, resume, calls } = await useWorker('claude', { settings });
  installWorkspace(machine);
  const task = await run('Look', { worktree: true, verify: 'node_modules/.bin/same 1 1' });
  expect([task.error.code, calls()]).toEqual(['setup_failed', []]);
  machine.configure({ worktree_setup: 'npm ci' });
  model.script([{ text: 'Looked.' }]);
  expect(await resume(task)).toMatchObject({ status: 'completed', result: 'Looked.' });
  machine.configure({ worktree_setup: 'touch node_modules/again' });
  expect((await resume(task, undefined, { verify: 'test -e node_modules/again' })).status).toBe('completed');
  expect(calls()).toHaveLength(1);
});

test.each([0, 200])(
  'a new check calls the model only if it fails, with keep_warm_seconds %d',
  async (keep_warm_seconds) => {
    const { model, agent, run, resume, calls, timesHeard } = await useWorker('claude', {
      settings: { keep_warm_seconds },
    });
    model.script([{ text: 'One.' }, agent.shell('touch mended'), { text: 'Two.' }]);
    const task = await run('first request', { verify: 'true' });
    for (const verify of ['true', 'test 1']) {
      const checked = await resume(task, undefined, { verify });
      expect(checked).toMatchObject({ status: 'completed', result: 'One.', verify: { command: verify, ok: true } });
    }
    expect(calls()).toHaveLength(1);
    const last = await resume(task, undefined, { verify: 'test -e mended' });
    expect(last).toMatchObject({ status: 'completed', result: 'Two.', verify: { ok: true, attempt: 2 } });
    expect([timesHeard('first request'), last.warnings]).toEqual([1, undefined]);
  },
);
