import { expect, test } from 'vitest';
import { useRepository } from '../tasks/worktree-project.ts';

/** `turns` gains a letter each time that the worker is called. */
async function useChecks(settings = {}) {
  const project = await useRepository(undefined, settings);
  const { machine, host } = project;
  machine.script('counter', 'printf x >> turns; if grep -q "wanted 42"; then touch mended; fi; echo Done');
  return {
    ...project,
    start: (more) => host.run({ agent: 'counter', prompt: 'Work', ...more }),
    again: async ({ task_id }, more) => host.settle((await host.call('resume', { task_id, ...more })).task_id),
  };
}

test('a corrected verify completes a failed task without calling its worker', async () => {
  const { start, again, content } = await useChecks({ verify_retries: 0 });
  const task = await start({ verify: 'false' });
  expect(await again(task, { verify: 'test -e turns' })).toMatchObject({
    status: 'completed',
    result: 'Done\n',
    verify: { command: 'test -e turns', ok: true },
  });
  expect(content('turns')).toBe('x');
  expect((await again(task, { message: 'More' })).verify.command).toBe('test -e turns');
  expect(content('turns')).toBe('xx');
});

test('a new check that a completed task fails goes to its worker', async () => {
  const { start, again, content } = await useChecks();
  const task = await again(await start(), { verify: 'test -e mended || { echo wanted $((6 * 7)); false; }' });
  expect([task.status, task.verify.attempt, content('turns')]).toEqual(['completed', 2, 'xx']);
});

test('with a message, or after work that did not end, the worker comes first', async () => {
  const { run, start, again, machine } = await useChecks({ verify_retries: 0 });
  expect((await again(await start(), { message: 'wanted 42', verify: 'test -e mended' })).status).toBe('completed');
  const crashed = await run('exit 1');
  machine.script('shell', 'touch finished');
  expect((await again(crashed, { verify: 'test -e finished' })).status).toBe('completed');
});

test('a fork gets the new check, and the first task keeps its own', async () => {
  const { start, again, machine } = await useChecks();
  const task = await start({ verify: 'true' });
  const fork = await again(task, { fork: true, message: 'Other', verify: 'test 1' });
  expect([fork.verify.command, machine.grant(task.task_id).verify]).toEqual(['test 1', 'true']);
});

test('a busy task keeps its check', async () => {
  const { host, machine } = await useChecks();
  const { task_id } = await host.call('dispatch_run', { agent: 'shell', prompt: '$ sleep 600', verify: 'true' });
  expect(await host.fail('resume', { task_id, message: 'More', verify: 'false' })).toMatchObject({
    code: 'invalid_state',
  });
  expect(machine.grant(task_id).verify).toBe('true');
});

test('a host under a lower ceiling cannot give a check', async () => {
  const { start, host, machine } = await useChecks();
  const { task_id } = await start();
  machine.configure({ max_permission: 'ask' });
  for (const more of [{}, { fork: true, message: 'Other' }]) {
    const error = await host.fail('resume', { task_id, permission: 'ask', verify: 'true', ...more });
    expect(error).toMatchObject({ code: 'permission_denied', message: expect.stringContaining('A verify command') });
  }
});

test('a worker cannot give its own task a check', async () => {
  const { run, machine } = await useChecks();
  machine.addProgram('dispatch', [process.execPath, `${import.meta.dirname}/../../dist/dispatch.js`]);
  const child = `id=$(dispatch run Work --agent counter --wait --json | node -p 'JSON.parse(fs.readFileSync(0)).data.task_id')`;
  const { result } = await run(
    `${child}; for more in '' 'Other --fork'; do dispatch resume $id $more --verify true 2>&1; done; true`,
  );
  expect(result.match(/A worker cannot give its task a verify command/g)).toHaveLength(2);
});
