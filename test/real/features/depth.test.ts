import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DISPATCH } from '../../support/sandbox.mjs';
import { useWorker } from '../shared-worker.ts';

test('Codex, which strips the variables of its servers, dispatches a child that cannot dispatch or verify', async () => {
  const { machine, model, host, run, answer, timesHeard } = await useWorker('codex', {
    settings: { max_concurrent: 1 },
  });
  machine.script('child', `node ${DISPATCH} run x --agent child --json; true`);
  // The wrapper notes what the server was given.
  const args = ['-c', `echo "[$DISPATCH_TASK_ID$DISPATCH_RUN]" > "$HOME/given"; exec node ${DISPATCH} mcp`];
  const server = `\n[mcp_servers.dispatch]\ncommand = "sh"\nargs = ${JSON.stringify(args)}\nrequired = true\n`;
  appendFileSync(join(machine.home, '.codex', 'config.toml'), `${server}startup_timeout_sec = 100\n`);
  const dispatch = (more) => ({
    namespace: 'mcp__dispatch',
    tool: 'dispatch_run',
    input: { agent: 'child', prompt: 'x', ...more },
  });
  model.script([dispatch({ verify: 'true' }), dispatch({ wait_seconds: 50 }), { text: 'Delegated.' }]);
  let task = await run('delegate');
  while (task.status === 'input_required') task = await answer(task, 'allow');
  expect(task).toMatchObject({ status: 'completed', result: 'Delegated.' });
  expect(readFileSync(join(machine.home, 'given'), 'utf8')).toBe('[]\n');
  expect(timesHeard('A worker cannot give its task a verify command')).toBeGreaterThan(0);
  expect(timesHeard('depth_exceeded')).toBeGreaterThan(0);
  const { tasks } = await host.call('inspect', {});
  expect(tasks.map(({ task_id }) => machine.grant(task_id).parent)).toEqual([task.task_id, undefined]);
});
