import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isAlive } from '../../../src/system/processes.ts';
import { a2aClient, all, editor, resultOf } from '../../gateways/clients.ts';
import { useMachine } from '../../support/harness.ts';
import { serve } from '../../support/http.ts';
import { writeFile } from '../../support/sandbox.mjs';
import { processIn } from '../../support/workers.ts';
import { useAgent } from '../shared-worker.ts';

/** Claude Code, as the alias `careful`, which may run one endless command. A write outside its project needs approval. */
async function useClaude() {
  const careful = { agent: 'claude', options: { allow: ['sh endless.sh'] } };
  const machine = useMachine({ aliases: { careful } });
  const { model, agent, timesHeard } = await useAgent(machine, 'claude');
  const [made, pid] = [join(machine.home, 'made.txt'), join(machine.project, 'pid')];
  writeFile(join(machine.project, 'endless.sh'), 'echo $$ > pid; exec sleep 600');
  model.script([
    agent.ask('Which colour?', ['red', 'blue']),
    agent.write(made, 'paint\n'),
    { text: 'Painted.' },
    agent.shell('sh endless.sh'),
  ]);
  return { machine, timesHeard, isMade: () => existsSync(made), endless: () => processIn(pid) };
}

test('the official A2A client answers a question and an approval, follows up and cancels', async () => {
  const { machine, timesHeard, isMade, endless } = await useClaude();
  const remote = await a2aClient(await serve(machine));
  const { taskId, contextId, status } = (await all(remote.stream('paint it', { metadata: { agent: 'careful' } }))).at(
    -1,
  ).statusUpdate;
  expect(status).toMatchObject({
    state: 'TASK_STATE_INPUT_REQUIRED',
    message: { metadata: { choices: ['red', 'blue'] } },
  });
  expect((await remote.send('ultramarine', { taskId })).status.message.metadata.kind).toBe('approval');
  await expect(remote.send('yes, if it is safe', { taskId })).rejects.toThrow('neither a yes nor a no');
  expect(isMade()).toBe(false);
  expect(resultOf(await remote.send('allow', { taskId }))).toBe('Painted.');
  expect(isMade()).toBe(true);

  const next = await remote.start('keep going', { contextId });
  const worker = await endless();
  expect(timesHeard('ultramarine')).toBe(1);
  expect((await remote.cancel(next.id)).status.state).toBe('TASK_STATE_CANCELED');
  expect(isAlive(worker)).toBe(false);
});

test('the official ACP client answers a question and an approval, follows up and cancels', async () => {
  const { machine, timesHeard, isMade, endless } = await useClaude();
  const requests = [];
  const zed = await editor(machine, 'careful', ({ toolCall }) => {
    requests.push([toolCall.title, isMade()]);
    return 'allow';
  });
  const id = await zed.open();
  await zed.prompt(id, 'paint it');
  expect(zed.said()).toBe('Which colour?\n- red\n- blue');
  expect(await zed.prompt(id, 'ultramarine')).toBe('end_turn');
  expect(zed.updates).toContainEqual(expect.objectContaining({ sessionUpdate: 'tool_call', kind: 'edit' }));
  expect([zed.said(), isMade(), requests]).toEqual(['Painted.', true, [[expect.stringContaining('made.txt'), false]]]);

  const next = zed.prompt(id, 'keep going');
  const worker = await endless();
  expect(timesHeard('ultramarine')).toBe(1);
  await zed.cancel(id);
  expect(await next).toBe('cancelled');
  expect(isAlive(worker)).toBe(false);
});

test('one dispatch server uses another as an A2A agent', async () => {
  const { machine, timesHeard, isMade, endless } = await useClaude();
  const { origin, headers } = await serve(machine, { args: ['--agent', 'careful'] });
  const near = useMachine({ agents: { painter: { kind: 'a2a', url: origin, headers, description: 'Paints' } } });
  const host = await (await serve(near)).connect();
  const { task_id } = await host.call('ask_painter', { prompt: 'paint it', wait_seconds: 0 });
  const answer = async (message) => host.settle((await host.call('answer', { task_id, message })).task_id);
  expect((await host.settle(task_id)).questions).toMatchObject([{ choices: ['red', 'blue'] }]);
  expect((await answer('ultramarine')).questions[0].text).toContain('made.txt');
  expect((await answer('maybe')).questions[0].text).toContain('neither a yes nor a no');
  expect(isMade()).toBe(false);
  expect(await answer('allow')).toMatchObject({ status: 'completed', result: 'Painted.' });

  await host.call('resume', { task_id, message: 'keep going' });
  const worker = await endless();
  expect(timesHeard('ultramarine')).toBe(1);
  expect(await host.call('cancel', { task_id })).toMatchObject({ status: 'cancelled' });
  await expect.poll(() => isAlive(worker)).toBe(false);
});
