// Kills an action at seeded random steps. The next call leaves all of it or none.
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { contentAt, contents, useRepository } from '../tasks/worktree-project.ts';

const NAMES = '1 2 3 4 5 6 7 8 9 10 11 12';
const BASE = `mkdir d; for n in ${NAMES}; do printf '%s\\n' $n 2 3 4 5 | tee f$n d/g$n; done; echo x > x; git add -A; git commit -qm a`;
const WORK = `for n in ${NAMES}; do echo task >> f$n; done; rm -r d x; echo d > d; mkdir x; echo 1 > x/y; ln -s f1 link`;

async function useKills(action) {
  const repository = await useRepository(BASE);
  const { machine, sh, inWorktree } = repository;
  const task = await inWorktree(WORK);
  sh("printf '%s\\n' user 2 3 4 5 > f1; chmod 600 f2");
  if (action === 'revert') await repository.act(task, 'apply');
  const kept = 'project home/.dispatch';
  sh(`mkdir saved; cp -Rp ${kept} saved`, machine.root);
  const restore = () => sh(`rm -rf ${kept}; cp -Rp saved/project .; cp -Rp saved/.dispatch home`, machine.root);
  const call = (what, env = {}) => machine.cli(['apply', task.task_id, what, '--json'], { env });
  const state = () => ({ files: contents(machine.project), git: sh('git log --format=%s; git status --short') });
  const NODE_OPTIONS = `--require ${join(import.meta.dirname, 'kill-at.cjs')}`;
  const before = state();
  await call(action, { NODE_OPTIONS, KILL_COUNT: join(machine.root, 'count') });
  const after = state();
  const steps = Number(contentAt(machine.root, 'count'));
  const killAt = (step, signal = 'SIGKILL') => {
    restore();
    return call(action, { NODE_OPTIONS, KILL_AT: `${step}`, KILL_WITH: signal });
  };
  async function killHalfway() {
    // The removals come first, so this finds a step among them.
    await killAt(1);
    for (
      let at = Math.floor(steps * 0.2);
      Object.keys(state().files).length >= Object.keys(before.files).length ||
      repository.content('f3').includes('task');
      at += 6
    ) {
      expect(at).toBeLessThan(steps);
      await killAt(at);
    }
  }
  return { ...repository, killHalfway, call, state, before, after, steps, killAt };
}

const isSame = (a, b) => JSON.stringify(a) === JSON.stringify(b);

test.each([
  ['apply', 24],
  ['commit', 10],
  ['revert', 10],
])(
  '%s that is killed leaves no mixed tree after the next call, and a retry works',
  { timeout: 300_000 },
  async (action, kills) => {
    const { call, state, before, after, steps, killAt } = await useKills(action);
    expect(after).not.toEqual(before);
    const step = fc.noBias(fc.integer({ min: Math.floor(steps * 0.2), max: steps }));
    let mixed = 0;
    for (const [at, signal] of fc.sample(fc.tuple(step, fc.constantFrom('SIGKILL', 'SIGINT')), {
      seed: 20260101,
      numRuns: kills,
    })) {
      await killAt(at, signal);
      if (![before, after].some((whole) => isSame(whole, state()))) mixed++;
      expect((await call('diff')).json().ok, `${signal} at ${at}`).toBe(true);
      expect([before, after], `${signal} at ${at}`).toContainEqual(state());
      expect((await call(action)).json().ok, `${signal} at ${at}`).toBe(true);
      expect(state(), `${signal} at ${at}`).toEqual(after);
    }
    expect(mixed, 'kills that struck while files were written').toBeGreaterThan(0);
  },
);

test('if the user edits a file that a killed apply had yet to write, the next call undoes it and keeps the edit', {
  timeout: 120_000,
}, async () => {
  const { sh, call, state, before, killHalfway, content } = await useKills('apply');
  await killHalfway();
  sh("printf '%s\\n' edited 2 3 4 5 > f3");
  expect((await call('diff')).json().data.warnings).toEqual([expect.stringContaining('undone')]);
  expect(state().files).toEqual({ ...before.files, f3: 'edited\n2\n3\n4\n5\n' });
  await call('apply');
  expect(content('f3')).toBe('edited\n2\n3\n4\n5\ntask\n');
});

test.each([true, false])(
  'a task with worktree: %s never starts from half of a killed apply',
  { timeout: 120_000 },
  async (worktree) => {
    const { run, state, after, killHalfway } = await useKills('apply');
    await killHalfway();
    expect([(await run('cat d', { worktree })).result, state()]).toEqual(['d\n', after]);
  },
);
