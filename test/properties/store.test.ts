import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { canBecome, isBusy, isFinished, status } from '../../src/core/status.ts';
import { appendEvents, visitEvents, visitTail } from '../../src/store/event-log.ts';
import { newGrant, openGrant } from '../../src/store/grant.ts';
import { newTaskId, taskFolder } from '../../src/store/layout.ts';
import { loadRecord } from '../../src/store/record.ts';
import { changeTaskSync, createTask } from '../../src/tasks/lifecycle/change.ts';
import {
  markCancelled,
  markCompleted,
  markFailed,
  markQueued,
  markRunning,
  mirrorStatus,
  openQuestion,
} from '../../src/tasks/lifecycle/status.ts';
import { createSandbox } from '../support/sandbox.mjs';
import { holds } from './seeded.ts';

function useSandbox() {
  const sandbox = createSandbox();
  onTestFinished(sandbox.remove);
  return sandbox;
}

function eventsIn(folder, since = 0) {
  const events = [];
  visitEvents(folder, since, (event) => events.push(event));
  return events;
}

test('from every status a task can run again, and only a running one completes or is interrupted', () => {
  for (const from of status.options) {
    expect(from === 'running' || canBecome(from, 'running')).toBe(true);
    expect(isFinished(from) || canBecome(from, 'cancelled')).toBe(true);
    for (const to of status.options.filter((next) => canBecome(from, next))) {
      if (isFinished(from)) expect(isBusy(to)).toBe(true);
      if (['completed', 'interrupted', 'input_required'].includes(to)) expect(from).toBe('running');
    }
  }
});

const CHANGES = {
  queued: (tx) => markQueued(tx),
  running: (tx) => markRunning(tx),
  input_required: (tx, env) => openQuestion(tx, { kind: 'question', text: '?' }, env),
  completed: markCompleted,
  failed: (tx, env) => markFailed(tx, { code: 'timeout', message: 'm', hint: 'h', retryable: false }, env),
  cancelled: markCancelled,
  interrupted: (tx, env) => mirrorStatus(tx, 'interrupted', {}, env),
};

test('after any changes of status, the grant, task.json and the log alone agree, and a refused one wrote nothing', async () => {
  const { home, project, env } = useSandbox();
  await holds(
    fc.asyncProperty(
      fc.array(fc.constantFrom(...status.options, 'running'), { minLength: 10, maxLength: 16 }),
      async (steps) => {
        const ref = { id: newTaskId(), home, root: join(project, '.dispatch') };
        const origin = { task_id: ref.id, title: 't', tags: [], agent: 'a', mode: 'direct', permission: 'auto' };
        const grant = newGrant({ ...origin, cwd: project, project, root: ref.root });
        await createTask(ref, grant, () => {});
        const taken = ['queued'];
        for (const next of steps) {
          // A stopped task that fails again passes through the queue.
          const requeues = next === 'failed' && next !== taken.at(-1) && isFinished(taken.at(-1));
          if (requeues) taken.push('queued');
          // A status from another machine passes through running.
          if (next === 'interrupted' && next !== taken.at(-1) && taken.at(-1) !== 'running') taken.push('running');
          const become = () => changeTaskSync(ref, (tx) => next === tx.grant.status || CHANGES[next](tx, env));
          if (next !== taken.at(-1) && !canBecome(taken.at(-1), next)) expect(become).toThrow('cannot go from');
          else become();
          if (canBecome(taken.at(-1), next)) taken.push(next);
          const stored = openGrant(home, ref.id).data;
          const questions = stored.questions.map(({ file: _file, ...question }) => question);
          expect(loadRecord(ref).record).toMatchObject({ status: taken.at(-1), questions });
          expect(stored.status).toBe(taken.at(-1));
          if (isFinished(stored.status)) expect(stored.questions).toEqual([]);
        }
        const events = eventsIn(taskFolder(ref));
        expect(events.map(({ seq }) => seq)).toEqual(events.map((_, at) => at + 1));
        expect(events.flatMap((event) => event.status ?? [])).toEqual(taken.slice(1));
        const { record } = loadRecord(ref);
        rmSync(join(taskFolder(ref), 'task.json'));
        expect(loadRecord(ref).record).toEqual({ ...record, log_bytes: 0 });
      },
    ),
    25,
  );
});

const message = (seq, text) => ({ seq, at: 'now', type: 'message', text });

test('a log cut at any byte gives its whole events, and goes on from them', () => {
  const { project } = useSandbox();
  const path = join(project, 'events.jsonl');
  const events = ['é😀', 'a\nb\u2028', '{"seq":9}', ''].map((text, at) => message(at + 1, text));
  appendEvents(project, 0, events, false);
  const whole = readFileSync(path);
  for (let cut = 0; cut <= whole.length; cut++) {
    const left = whole.subarray(0, cut);
    writeFileSync(path, left);
    const kept = events.slice(0, left.filter((byte) => byte === 0x0a).length);
    expect(eventsIn(project)).toEqual(kept);
    const next = message(kept.length + 1, 'next');
    appendEvents(
      project,
      visitTail(project, 0, () => {}),
      [next],
      false,
    );
    expect(readFileSync(path, 'utf8').trimEnd().split('\n').map(JSON.parse)).toEqual([...kept, next]);
  }
});

test('in a long log cut anywhere, the events after any number are found', () => {
  const { project } = useSandbox();
  const lengths = fc.array(fc.constantFrom(0, 10, 500, 20_000), { minLength: 1, maxLength: 40, size: 'max' });
  holds(
    fc.property(lengths, fc.nat(1000), fc.nat(40), (sizes, share, since) => {
      const lines = sizes.map((size, at) => `${JSON.stringify(message(at + 1, 'x'.repeat(size)))}\n`).join('');
      const left = lines.slice(0, (lines.length * share) / 1000);
      writeFileSync(join(project, 'events.jsonl'), left);
      const expected = Array.from({ length: left.split('\n').length - 1 }, (_, at) => at + 1).slice(since);
      expect(eventsIn(project, since).map(({ seq }) => seq)).toEqual(expected);
    }),
  );
});
