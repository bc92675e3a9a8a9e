import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { asking, leaving, useWorker } from '../shared-worker.ts';

export function permissionTests(name) {
  const tail = longTailOf(name);

  test('a command and an edit each wait for their approval, and then happen', async () => {
    const { model, agent, run, answer, inProject, content } = await useWorker(name);
    model.script([agent.shell('touch made'), agent.write(inProject('a.txt'), 'A\n'), { text: 'Both done.' }]);
    const task = await run('go', { permission: 'ask' });
    expect(task).toMatchObject(asking('touch made'));
    expect(content('made')).toBeUndefined();
    expect(await answer(task, 'allow')).toMatchObject(asking('a.txt'));
    expect([content('made'), content('a.txt')]).toEqual(['', undefined]);
    const done = await answer(task, 'allow');
    expect(done).toMatchObject({ status: 'completed', result: 'Both done.' });
    expect([content('a.txt'), done.denied]).toEqual(['A\n', undefined]);
  });

  test('a denied command does not run, the model hears why, and the task names it', async () => {
    const { model, agent, run, answer, content, timesHeard } = await useWorker(name);
    model.script([agent.shell('touch made'), { text: 'Left alone.' }]);
    const task = await answer(await run('go', { permission: 'ask' }), 'deny the walrus sleeps');
    expect(task).toMatchObject({ status: 'completed', denied: [expect.stringContaining('touch made')] });
    expect(content('made')).toBeUndefined();
    expect(timesHeard('the walrus sleeps')).toBe(1);
  });

  test('"allow" holds once, "always" for the rest of the task, and neither for another command', tail, async () => {
    const { model, agent, run, answer, resume, inProject, content } = await useWorker(name);
    writeFile(inProject('count.sh'), 'printf x >> count');
    const count = agent.shell('sh count.sh');
    model.script([count, count, count, { text: 'Counted.' }, count, agent.shell('rm count')]);
    const task = await run('go', { permission: 'ask' });
    expect(await answer(task, 'allow')).toMatchObject(asking('sh count.sh'));
    expect(content('count')).toBe('x');
    expect(await answer(task, 'always')).toMatchObject({ status: 'completed' });
    expect(await resume(task, 'once more')).toMatchObject(asking('rm count'));
    expect(content('count')).toBe('xxxx');
  });

  test('an allow prefix runs a plain command unasked, and never a chained one', tail, async () => {
    const { model, agent, machine, run, answer } = await useWorker(name);
    const [plain, chained] = ['plain', 'chained'].map((file) => join(machine.home, file));
    const commands = [`touch ${plain}`, `touch ${plain} && mkdir ${chained}`];
    model.script([agent.shell(commands[0]), leaving(agent)(commands[1])]);
    const task = await run('go', { options: { allow: ['touch'] } });
    expect(task).toMatchObject(asking(commands[1]));
    expect(await answer(task, 'deny')).toMatchObject({ status: 'completed' });
    expect([plain, chained].map(existsSync)).toEqual([true, false]);
  });

  test('an edit outside the workspace is an approval', async () => {
    const { model, agent, machine, run, answer } = await useWorker(name);
    const outside = join(machine.home, 'outside.txt');
    model.script([agent.write(outside, 'x\n')]);
    const task = await run('go');
    if (!agent.staysInside) expect(task).toMatchObject(asking(outside));
    expect(agent.staysInside ? task : await answer(task, 'deny')).toMatchObject({
      status: 'completed',
      denied: [expect.stringContaining(outside)],
    });
    expect(existsSync(outside)).toBe(false);
  });

  test('read_only reads, changes nothing and asks nothing, in a later turn too', async () => {
    const { model, agent, machine, run, resume, inProject, timesHeard } = await useWorker(name, {
      settings: { allow: ['touch'] },
    });
    const notes = writeFile(inProject('notes.txt'), 'NOTED-WALRUS');
    const attempts = (turn) => [agent.write(inProject(`written-${turn}`), 'x\n'), agent.shell(`touch touched-${turn}`)];
    model.script([agent.read(notes), ...attempts(1), { text: 'One.' }, ...attempts(2), { text: 'Two.' }]);
    const first = await run('look', { permission: 'read_only' });
    expect(first).toMatchObject({ status: 'completed', result: 'One.' });
    expect(timesHeard('NOTED-WALRUS')).toBe(1);
    const second = await resume(first, 'look again');
    const denied = ['written-1', 'touched-1', 'written-2', 'touched-2'].map((file) => expect.stringContaining(file));
    expect(second).toMatchObject({ status: 'completed', result: 'Two.', denied });
    expect(second.files_changed).toBeUndefined();
    expect(readdirSync(machine.project).sort()).toEqual(['.dispatch', '.git', 'notes.txt']);
  });
}
