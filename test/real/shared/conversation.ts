import { mkdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BUILTINS } from '../../../src/agents/builtin.ts';
import { PROGRAMS } from '../../support/programs.mjs';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { useWorker } from '../shared-worker.ts';

export function conversationTests(name) {
  test('the prompt reaches the model, its reply is the result, and nothing is left behind', async () => {
    const { model, machine, run, timesHeard, processes } = await useWorker(name);
    const prompt = '--say "héllo" to $HOME and `pwd`';
    model.script([{ text: 'Héllo.' }]);
    const task = await run(prompt);
    expect(task).toMatchObject({ status: 'completed', agent: name, result: 'Héllo.' });
    expect(task.warnings).toBeUndefined();
    expect(timesHeard(prompt)).toBe(1);
    await expect.poll(processes).toEqual([]);
    expect(machine.git('status', '--porcelain')).toBe('');
  });

  test('an edit in the workspace needs no approval, and is listed', async () => {
    const { model, agent, run, inProject, content } = await useWorker(name);
    mkdirSync(inProject('src'));
    model.script([agent.write(inProject('src/a.txt'), 'walrus\n'), { text: 'Written.' }]);
    expect(await run('write it')).toMatchObject({ status: 'completed', files_changed: ['src/a.txt'] });
    expect(content('src/a.txt')).toBe('walrus\n');
  });

  test('a question reaches the host, and the answer reaches the waiting worker', async () => {
    const { model, agent, machine, run, answer, timesHeard } = await useWorker(name);
    model.script([agent.ask('Which colour?', ['red', 'blue']), { text: 'Painted.' }]);
    const task = await run('paint it');
    expect(task).toMatchObject({
      status: 'input_required',
      questions: [{ kind: 'question', text: 'Which colour?', choices: ['red', 'blue'] }],
    });
    expect(await answer(task, 'ultramarine')).toMatchObject({ status: 'completed', result: 'Painted.' });
    expect(timesHeard('ultramarine')).toBe(1);
    expect(machine.grant(task.task_id).attempts).toBe(1);
  });

  const steers = BUILTINS[name].capabilities.steer === 'supported';
  const when = steers ? 'before the work ends' : 'as its next turn, with a warning';
  test(`a message to a running task reaches the model once, ${when}`, longTailOf(name), async () => {
    const { model, agent, host, start, inProject, content, timesHeard } = await useWorker(name);
    writeFile(inProject('work.sh'), 'touch started; until test -e go; do sleep 0.1; done');
    // The worker keeps calling tools until it has heard, so a message that was put off to a later turn never arrives.
    const untilSteered = () => (timesHeard('use tabs, walrus') ? { text: 'Tabs it is.' } : agent.shell('sleep 0.2'));
    const later = steers ? Array(20).fill(untilSteered) : [{ text: 'Spaces.' }, untilSteered];
    model.script([agent.shell('sh work.sh'), ...later, { error: 401, repeat: true }]);
    const { task_id } = await start('indent it', { options: { allow: ['sh work.sh', 'sleep'] } });
    await expect.poll(() => content('started')).toBe('');
    expect(await host.call('resume', { task_id, message: 'use tabs, walrus' })).toMatchObject({ status: 'running' });
    const warnings = async () => (await host.call('inspect', { task_id })).warnings;
    if (!steers) await expect.poll(warnings).toEqual([expect.stringContaining('steer is emulated')]);
    writeFile(inProject('go'), '');
    expect(await host.settle(task_id)).toMatchObject({ status: 'completed', result: 'Tabs it is.' });
    expect(timesHeard('use tabs, walrus')).toBe(1);
  });

  test('a second turn has the history of the first, and every token is counted once', async () => {
    const { model, agent, run, resume, inProject, calls, timesHeard, processes } = await useWorker(name);
    model.script([agent.read(writeFile(inProject('notes.txt'), 'NOTED-WALRUS')), { text: 'One.' }, { text: 'Two.' }]);
    const first = await run('first request');
    expect(first.usage).toMatchObject({ input_tokens: 200, output_tokens: 20 });
    await expect.poll(processes).toEqual([]);
    const second = await resume(first, 'second request');
    expect(second).toMatchObject({ result: 'Two.', usage: { input_tokens: 300, output_tokens: 30 } });
    expect(calls()).toHaveLength(3);
    expect(['first request', 'NOTED-WALRUS', 'second request'].map(timesHeard)).toEqual([1, 1, 1]);
  });

  test("in plan mode the worker's ticks show as progress while it works", longTailOf(name), async () => {
    const { model, agent, machine, host, start, calls } = await useWorker(name);
    const { promise: id, resolve: giveId } = deferred();
    const { promise: seen, resolve: goOn } = deferred();
    const tick = async (from, to) => agent.edit(machine.taskPath(await id, 'plan.md'), from, to);
    model.script([
      async () => agent.read(machine.taskPath(await id, 'plan.md')),
      () => tick('- [ ] dig', '- [x] dig'),
      () => seen.then(() => tick('- [ ] plant', '- [x] plant')),
      { text: 'Planted.' },
    ]);
    const { task_id, plan } = await start('# Garden\n\n- [ ] dig\n- [ ] plant\n', { mode: 'plan' });
    giveId(task_id);
    expect(plan).toEqual({ done: 0, total: 2, current: 'dig' });
    await expect
      .poll(() => host.call('inspect', { task_id }))
      .toMatchObject({ status: 'running', plan: { done: 1, total: 2, current: 'plant' } });
    goOn();
    const task = await host.settle(task_id);
    expect(task).toMatchObject({ status: 'completed', plan: { done: 2, total: 2 } });
    expect(task.files_changed).toBeUndefined();
    expect(JSON.stringify(calls()[0]).includes(machine.taskPath(task_id))).toBe(true);
    expect(readFileSync(machine.taskPath(task_id, 'plan.md'), 'utf8')).toContain('- [x] dig\n- [x] plant');
  });

  test('in discuss mode nothing is edited until the draft is answered', longTailOf(name), async () => {
    const { model, agent, run, answer, inProject, content, timesHeard } = await useWorker(name);
    model.script([agent.write(inProject('early.txt'), 'x\n'), { text: 'I would add a walrus.' }]);
    const task = await run('improve it', { mode: 'discuss' });
    expect(task).toMatchObject({
      status: 'input_required',
      questions: [{ kind: 'question', text: expect.stringContaining('I would add a walrus.') }],
    });
    model.script([agent.write(inProject('agreed.txt'), 'x\n'), { text: 'Added.' }]);
    expect(await answer(task, 'Yes, with tusks')).toMatchObject({ status: 'completed', files_changed: ['agreed.txt'] });
    expect([content('early.txt'), content('agreed.txt')]).toEqual([undefined, 'x\n']);
    expect(['improve it', 'Yes, with tusks'].map(timesHeard)).toEqual([1, 1]);
  });

  test('list_models gives the version, the login and the models, with no model call', longTailOf(name), async () => {
    const { model, agent, host } = await useWorker(name);
    const list = await host.call('list_models');
    const installed = list.agents.filter((entry) => entry.installed);
    expect(installed).toMatchObject([{ name, version: PROGRAMS[name].version, auth: 'ok' }]);
    const ids = (installed[0].models ?? []).map(({ id }) => id);
    expect(ids).toEqual(agent.listsNoModels ? [] : expect.arrayContaining([agent.model]));
    expect(list.default).toBe(name);
    expect(model.requests.filter(({ method }) => method === 'POST')).toEqual([]);
  });
}

function deferred() {
  const gate = {};
  gate.promise = new Promise((resolve) => {
    gate.resolve = resolve;
  });
  return gate;
}
