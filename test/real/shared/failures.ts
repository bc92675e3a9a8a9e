import { expect, test } from 'vitest';
import { longTailOf } from '../long-tail.ts';
import { useWorker } from '../shared-worker.ts';

const failed = (code, more = {}) => ({ status: 'failed', error: { code, hint: expect.stringMatching(/\w/), ...more } });

export function failureTests(name) {
  async function failsAndResumes(error, code, retryable) {
    const { model, agent, run, resume, timesHeard, processes } = await useWorker(name);
    model.script([{ error, retryAfter: agent.retryAfter, repeat: true }]);
    const task = await run('first request');
    expect(task).toMatchObject(failed(code, { retryable }));
    expect(task.result).toBeUndefined();
    await expect.poll(processes).toEqual([]);
    // After an overflow, Codex 0.177.3 spends one request on a summary.
    model.script([{ text: 'Back.', repeat: true }]);
    const resumed = await resume(task);
    expect(resumed).toMatchObject({ status: 'completed', result: 'Back.' });
    expect(resumed.error).toBeUndefined();
    expect(timesHeard('first request')).toBeGreaterThan(0);
  }

  const promise = 'the error %s fails the task as %s, and resume picks the work up';
  test.each([
    [401, 'auth', false],
    [429, 'rate_limit', true],
    ['overflow', 'context_overflow', false],
  ])(promise, longTailOf(name), failsAndResumes);

  test('an unknown model fails the task as model_not_found, and no other is tried', longTailOf(name), async () => {
    const { model, agent, run, calls } = await useWorker(name);
    model.script([{ error: 404, repeat: true }]);
    expect(await run('go', { model: agent.unknownModel })).toMatchObject(failed('model_not_found'));
    expect([...new Set(calls().map((call) => call.model))]).toEqual(agent.refusesUnknownModel ? [] : ['no-such-model']);
  });

  test('a missing login is auth with the way to log in, and no model is called', longTailOf(name), async () => {
    const { host, run, calls, processes } = await useWorker(name, { loggedIn: false });
    expect(await run('go')).toMatchObject(failed('auth'));
    const { agents } = await host.call('list_models', { agent: name });
    expect(agents).toMatchObject([{ installed: true, auth: 'missing', hint: expect.stringContaining('login') }]);
    expect(calls()).toEqual([]);
    await expect.poll(processes).toEqual([]);
  });
}
