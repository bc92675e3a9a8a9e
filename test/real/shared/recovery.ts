import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { asking, leaving, useWorker } from '../shared-worker.ts';

const PARK_SOON = { settings: { question_timeout_seconds: 1 } };
/** A tool's output is in the agent's own history and in no checkpoint, so it tells the two apart. */
const NOTE = 'NOTED-WALRUS';
const readNote = ({ agent, inProject }) => agent.read(writeFile(inProject('notes.txt'), NOTE));

const holdsNote = (folder) =>
  readdirSync(folder, { recursive: true }).some(
    (name) => name.endsWith('.jsonl') && readFileSync(join(folder, name), 'utf8').includes(NOTE),
  );

/** Starts a task, and returns once its worker is inside a shell command that ignores SIGTERM. */
async function startLongCommand(worker) {
  const { model, agent, start, inProject, content, processes } = worker;
  writeFile(inProject('long.sh'), "trap '' TERM; sleep 600 & touch started; wait");
  model.script([readNote(worker), agent.shell('sh long.sh'), { hang: true }]);
  const task = await start('first request', { options: { allow: ['sh long.sh'] } });
  await expect.poll(() => content('started')).toBe('');
  // The runner, the agent, the shell and its sleep.
  expect(processes().length).toBeGreaterThanOrEqual(4);
  return task;
}

export function recoveryTests(name) {
  const tail = longTailOf(name);

  test('an unanswered question parks the task, and a late answer continues the conversation', tail, async () => {
    const worker = await useWorker(name, PARK_SOON);
    const { model, agent, host, run, answer, timesHeard, processes } = worker;
    model.script([readNote(worker), agent.ask('Which colour?'), { text: 'Painted.' }]);
    const { task_id } = await run('first request');
    await expect.poll(processes).toEqual([]);
    const parked = await host.call('inspect', { task_id });
    expect(parked).toMatchObject({ status: 'input_required', questions: [{ text: 'Which colour?' }] });
    const task = await answer(parked, 'ultramarine');
    const usage = { input_tokens: agent.countsAfterTools ? 200 : 300 };
    expect(task).toMatchObject({ status: 'completed', result: 'Painted.', usage });
    expect(task.warnings).toBeUndefined();
    expect(['first request', NOTE, 'ultramarine'].map(timesHeard)).toEqual([1, 1, 1]);
  });

  test('an unanswered approval parks the task, and a late "allow" runs the command once', tail, async () => {
    const worker = await useWorker(name, PARK_SOON);
    const { model, agent, host, run, answer, inProject, content, timesHeard, processes } = worker;
    writeFile(inProject('count.sh'), 'printf x >> count');
    const count = leaving(agent)('sh count.sh');
    model.script([readNote(worker), count, count, { text: 'Counted.' }]);
    const { task_id } = await run('first request');
    await expect.poll(processes).toEqual([]);
    const parked = await host.call('inspect', { task_id });
    expect(parked).toMatchObject(asking('sh count.sh'));
    expect(content('count')).toBeUndefined();
    const task = await answer(parked, 'allow');
    expect(task).toMatchObject({ status: 'completed', result: 'Counted.' });
    expect([content('count'), task.denied, task.warnings]).toEqual(['x', undefined, undefined]);
    expect(['first request', NOTE].map(timesHeard)).toEqual([1, 1]);
  });

  test('cancel during a shell command returns with no process left, and the task can be resumed', async () => {
    const worker = await useWorker(name);
    const { model, host, resume, timesHeard, processes } = worker;
    const task = await startLongCommand(worker);
    expect(await host.call('cancel', { task_id: task.task_id })).toMatchObject({ status: 'cancelled' });
    expect(processes()).toEqual([]);
    model.script([{ text: 'Back.' }]);
    expect(await resume(task, 'second request')).toMatchObject({ status: 'completed', result: 'Back.' });
    expect(['first request', NOTE, 'second request'].map(timesHeard)).toEqual([1, 1, 1]);
  });

  test('a killed runner leaves an interrupted task and no process, and resume has the history', async () => {
    const worker = await useWorker(name);
    const { model, agent, machine, host, resume, timesHeard, processes } = worker;
    const { task_id } = await startLongCommand(worker);
    if (agent.savesLate) await expect.poll(() => holdsNote(agent.sessions(machine, task_id))).toBe(true);
    process.kill(machine.grant(task_id).runner.pid, 'SIGKILL');
    expect(await host.settle(task_id)).toMatchObject({ status: 'interrupted' });
    expect(processes()).toEqual([]);
    model.script([{ text: 'Back.' }]);
    const task = await resume({ task_id }, 'second request');
    expect(task).toMatchObject({ status: 'completed', result: 'Back.' });
    expect(task.warnings).toBeUndefined();
    expect(['first request', NOTE, 'second request'].map(timesHeard)).toEqual([1, 1, 1]);
  });

  test("when the agent's session is lost, the model gets a checkpoint and the task a warning", tail, async () => {
    const worker = await useWorker(name);
    const { model, agent, machine, run, answer, resume, timesHeard, processes } = worker;
    model.script([readNote(worker), agent.ask('Which colour?'), { text: 'Painted the shed.' }, { text: 'Back.' }]);
    const first = await answer(await run('first request'), 'ultramarine');
    await expect.poll(processes).toEqual([]);
    rmSync(agent.sessions(machine, first.task_id), { recursive: true });
    expect(await resume(first, 'second request')).toMatchObject({
      status: 'completed',
      result: 'Back.',
      warnings: [expect.stringContaining('checkpoint')],
      usage: { input_tokens: 400 },
    });
    const kept = ['first request', 'Which colour?', 'ultramarine', 'Painted the shed.', 'second request'];
    expect([...kept, NOTE].filter(timesHeard)).toEqual(kept);
  });
}
