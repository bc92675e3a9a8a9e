import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { useMachine } from '../../support/harness.ts';
import { useAgent, useWorker } from '../shared-worker.ts';

test('Codex hits a 429 halfway, and Claude Code finishes with the earlier progress in its prompt', async () => {
  const machine = useMachine({ max_retries: 2 });
  machine.git('init');
  const [codex, claude] = [await useAgent(machine, 'codex'), await useAgent(machine, 'claude')];
  codex.model.script([
    { text: 'The walls come first.', ...codex.agent.write('walls.txt', 'teal') },
    { error: 429, repeat: true },
  ]);
  claude.model.script([claude.agent.write(`${machine.project}/roof.txt`, 'red'), { text: 'All painted.' }]);
  const host = await machine.connect();
  const task = await host.run({ agent: 'codex', model: 'gpt-5.5', prompt: 'paint the shed', fallback: ['claude'] });
  expect(task).toMatchObject({ status: 'completed', agent: 'claude', permission: 'auto', result: 'All painted.' });
  expect(task.model).toContain('claude');
  expect(task.files_changed.toSorted()).toEqual(['roof.txt', 'walls.txt']);
  expect(task.warnings).toEqual([
    expect.stringContaining('codex failed with rate_limit, and claude took over'),
    expect.stringContaining('checkpoint'),
  ]);
  const prompt = JSON.stringify(claude.calls()[0].messages);
  for (const progress of ['paint the shed', '- walls.txt', 'The walls come first.']) expect(prompt).toContain(progress);
});

test('a fork of a task whose draft is not answered edits nothing until its own draft is', async () => {
  const { model, agent, host, run, answer, inProject, content } = await useWorker('claude');
  model.script([{ text: 'I would add a walrus.' }]);
  const { task_id } = await run('improve it', { mode: 'discuss' });
  model.script([agent.write(inProject('early.txt'), 'x\n'), { text: 'Or a seal.' }]);
  const fork = await host.settle((await host.call('resume', { task_id, message: 'Any other?', fork: true })).task_id);
  expect([fork.questions?.[0].text, content('early.txt')]).toEqual(['Or a seal.', undefined]);
  model.script([agent.write(inProject('agreed.txt'), 'x\n'), { text: 'Added.' }]);
  expect(await answer(fork, 'The seal')).toMatchObject({ status: 'completed', files_changed: ['agreed.txt'] });
});

test('a discuss task that stopped before its answer still drafts first once it is adopted', async () => {
  const { machine, model, agent, host, run, resume, inProject, content } = await useWorker('claude');
  model.script([{ text: 'I would add a walrus.' }]);
  const task = await run('improve it', { mode: 'discuss' });
  await host.call('cancel', { task_id: task.task_id });
  rmSync(machine.grantPath(task.task_id));
  model.script([agent.write(inProject('early.txt'), 'x\n'), { text: 'Or a seal.' }]);
  expect([(await resume(task, 'Any other?')).status, content('early.txt')]).toEqual(['input_required', undefined]);
});

test.each(['claude', 'codex'])("an alias's prompt reaches a conversation that %s goes on with", async (name) => {
  const aliases = { critic: { prompt: 'BE HARSH' }, friend: { agent: name, prompt: 'BE KIND' } };
  const { model, host, run, resume, timesHeard } = await useWorker(name, { settings: { aliases } });
  model.script([{ text: 'Done.', repeat: true }]);
  const task = await run('improve it');
  const fork = await host.call('resume', { task_id: task.task_id, message: 'Again', agent: 'friend', fork: true });
  await host.settle(fork.task_id);
  expect.soft(timesHeard('BE KIND')).toBeGreaterThan(0);
  await resume(task, 'Review it', { agent: 'critic' });
  expect.soft(timesHeard('BE HARSH')).toBeGreaterThan(0);
});
