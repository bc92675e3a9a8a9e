import { describe, expect, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { useAgent, useWorker } from '../shared-worker.ts';

const PARK_SOON = { settings: { question_timeout_seconds: 0.2 } };

/** Claude Code is told what is left and enforces it by itself. For pi, dispatch counts. */
describe.each(['claude', 'pi'])('%s', (name) => {
  async function useReader(options = {}) {
    const worker = await useWorker(name, options);
    let files = 0;
    // A slow reply leaves the runner time to stop the agent before a further call is counted.
    const read = (delayMs = 0) => ({
      ...worker.agent.read(writeFile(worker.inProject(`${++files}.txt`), 'x')),
      delayMs,
    });
    const parked = ({ task_id }) => expect.poll(() => worker.machine.grant(task_id).runner).toBeUndefined();
    const reads = ({ task_id }) =>
      worker.machine.events(task_id).filter(({ type, input }) => type === 'tool_call' && /\d\.txt/.test(input)).length;
    return { ...worker, read, parked, reads };
  }

  test('max_turns holds through parking, and resume renews it', async () => {
    const { model, agent, run, answer, resume, read, parked, reads } = await useReader(PARK_SOON);
    model.script([read(), agent.ask('Go on?')]);
    const task = await run('go', { options: { max_turns: 3 } });
    await parked(task);
    model.script([read(), read(3000), read(3000), { text: 'Done.' }]);
    expect(await answer(task, 'yes')).toMatchObject({ status: 'failed', error: { code: 'turn_limit' } });
    expect(reads(task)).toBe(2);
    model.script([read(), read(), { text: 'Done.' }]);
    expect(await resume(task)).toMatchObject({ status: 'completed', result: 'Done.' });
  });

  test("max_turns holds through a check's corrections", async () => {
    const { model, run, read, reads } = await useReader();
    model.script([read(), { text: 'Done.' }, read(), read(3000), { text: 'Done.' }]);
    const task = await run('go', { verify: 'false', options: { max_turns: 3 } });
    expect([task.error?.code, reads(task)]).toEqual(['turn_limit', 2]);
  });

  test('max_budget_usd holds through parking, and resume renews it', async () => {
    const { model, agent, run, answer, resume, read, parked } = await useReader(PARK_SOON);
    const input = { model: agent.options.model };
    const price = (await run('what does one reply cost', input)).usage.cost_usd;
    model.script([read(), agent.ask('Go on?')]);
    const task = await run('go', { ...input, options: { max_budget_usd: price * 3.5 } });
    await parked(task);
    const threeReplies = () => model.script([read(), read(), { text: 'Done.', delayMs: 3000 }]);
    threeReplies();
    expect(await answer(task, 'yes')).toMatchObject({ status: 'failed', error: { code: 'budget_exceeded' } });
    threeReplies();
    expect(await resume(task)).toMatchObject({ status: 'completed', result: 'Done.' });
  });

  test('the servers of an mcp_config do not start once the task is read_only', async () => {
    const { run, resume, inProject, machine, content } = await useWorker(name);
    const server = { command: 'sh', args: ['-c', `echo started >> ${inProject('starts')}`] };
    const mcp_config = writeFile(`${machine.root}/servers.json`, JSON.stringify({ mcpServers: { server } }));
    const task = await run('go', { options: { mcp_config } });
    const starts = content('starts');
    expect(starts).toContain('started');
    expect(await resume(task, 'look', { permission: 'read_only' })).toMatchObject({ status: 'completed' });
    expect(content('starts')).toBe(starts);
  });
});

test('the turns that Codex has used count for Claude Code, which takes over', async () => {
  const { machine, model, agent, inProject } = await useWorker('codex');
  const claude = await useAgent(machine, 'claude');
  const host = await machine.connect();
  model.script([agent.shell('echo one'), agent.shell('echo two'), { error: 429, repeat: true }]);
  claude.model.script([1, 2].map((file) => claude.agent.read(writeFile(inProject(`${file}.txt`), 'x'))));
  const task = await host.run({ agent: 'codex', prompt: 'go', fallback: ['claude'], options: { max_turns: 3 } });
  expect(task).toMatchObject({ agent: 'claude', error: { code: 'turn_limit' } });
  expect(claude.calls()).toHaveLength(1);
});
