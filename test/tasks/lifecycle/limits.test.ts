import { expect, test } from 'vitest';
import { fakeClaude } from '../../faults/fake-claude.mjs';
import { useProject } from '../../faults/project.ts';

/** Each agent below works for longer than half of this, so only a limit that starts anew lets two of them finish. */
const timeout_seconds = 6;
const WORK = 'sleep 3.1';
const RATE_LIMITED = `${WORK}; echo 'HTTP 429' >&2; exit 1`;
const TIMED_OUT = { status: 'failed', error: { code: 'timeout' } };

test('the time limit holds through retries, and resume renews it', async () => {
  const machine = useProject(RATE_LIMITED, { max_retries: 3 });
  const { task_id, ...task } = await machine.run({ timeout_seconds });
  expect(task).toMatchObject(TIMED_OUT);
  expect(machine.grant(task_id).attempts).toBe(2);
  machine.script('worker', 'sleep 0.5; echo done');
  expect(await machine.resume(task_id)).toMatchObject({ status: 'completed' });
});

test('the time limit holds through a handover', async () => {
  const machine = useProject(RATE_LIMITED);
  machine.script('second', WORK);
  expect(await machine.run({ timeout_seconds, fallback: ['second'] })).toMatchObject({ agent: 'second', ...TIMED_OUT });
});

test('the time limit holds through the corrections of a check', async () => {
  const machine = useProject(WORK);
  expect(await machine.run({ timeout_seconds, verify: 'false' })).toMatchObject(TIMED_OUT);
});

test.each(['parked', 'killed'])('the time limit holds through a question, when the runner is %s', async (how) => {
  const asks = `${WORK}; mail="$DISPATCH_TASK_DIR/mailbox"; [ -e "$mail/001.question" ] && exit; echo '?' > "$mail/001.question"; sleep 600`;
  const machine = useProject(asks, how === 'parked' ? { question_timeout_seconds: 0.1 } : {});
  const { task_id } = await machine.dispatch.run({ prompt: 'go', timeout_seconds, wait_seconds: 60 });
  await expect.poll(() => machine.grant(task_id).spent?.seconds).toBeGreaterThan(3);
  if (how === 'killed') process.kill(machine.grant(task_id).runner.pid, 'SIGKILL');
  expect(await machine.rested({ task_id })).toMatchObject({ status: 'input_required' });
  expect(await machine.rested(await machine.dispatch.answer({ task_id, message: 'yes' }))).toMatchObject(TIMED_OUT);
});

test('a follow-up to a warm agent has the whole time again', async () => {
  const machine = useProject(undefined, { keep_warm_seconds: 60 });
  fakeClaude(machine, `await sleep(3100); await print(result('done'))`);
  const { task_id } = await machine.dispatch.run({ prompt: 'go', timeout_seconds, wait_seconds: 60 });
  expect(await machine.dispatch.resume({ task_id, message: 'more', wait_seconds: 60 })).toMatchObject({
    status: 'completed',
  });
  expect(machine.grant(task_id).attempts).toBe(1);
});
