// An agent's column of the capability table, held against what reaches the model and the disk.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { BUILTINS } from '../../../src/agents/builtin.ts';
import { CAPABILITIES, supportOf } from '../../../src/agents/capabilities.ts';
import { writeFile } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { asking, useWorker } from '../shared-worker.ts';
import { CELLS, skillCell } from './options-cells.ts';

/** Cells that another file of the suite proves: the file, and how the test's name begins. */
const ELSEWHERE = {
  read_only: ['permissions', 'read_only reads, changes nothing and asks nothing'],
  approvals: ['permissions', 'a command and an edit each wait for their approval'],
  allow: ['permissions', 'an allow prefix runs a plain command unasked'],
  ask_user: ['conversation', 'a question reaches the host'],
  steer: ['conversation', 'a message to a running task reaches the model once'],
  resume: ['conversation', 'a second turn has the history of the first'],
};

/** Some agents take many seconds to start, so cells that do not clash share a run. */
const WIDENING = ['model', 'effort', 'system_prompt', 'images', 'output_schema', 'add_dirs', 'mcp_config', 'cost'];
const NARROWING = ['replace_system_prompt', 'allowed_tools', 'ephemeral'];

const REQUESTS = {
  read_only: { permission: 'read_only' },
  approvals: { permission: 'ask' },
  allow: { options: { allow: ['touch'] } },
  max_turns: { options: { max_turns: 2 } },
  max_budget_usd: { options: { max_budget_usd: 0.000001 } },
  session_id: { options: { session_id: '0199aaaa-bbbb-7ccc-8ddd-eeeeffff0000' } },
};

const merge = (inputs) => ({
  ...Object.assign({}, ...inputs),
  options: Object.assign({}, ...inputs.map((input) => input?.options)),
});

export function optionTests(name) {
  const support = (capability) => supportOf(BUILTINS[name].capabilities, capability);
  const has = (capability) => support(capability) !== 'unsupported';
  const covered = new Set(Object.keys(ELSEWHERE));

  /**
   * Declares a test for those of the capabilities that the agent has. The test of refusals takes the others.
   * A slow agent runs only the test of WIDENING by default.
   */
  function proves(capabilities, promise, body) {
    for (const capability of capabilities) covered.add(capability);
    const present = capabilities.filter(has);
    const options = capabilities === WIDENING ? {} : longTailOf(name);
    if (present.length) test(`${present.join(', ')}: ${promise}`, options, () => body(present));
  }

  /** An estimated cost is marked by its field, and has no warning. */
  function expectWarnings(task, capabilities, others = []) {
    const emulated = capabilities.filter((capability) => capability !== 'cost' && support(capability) === 'emulated');
    const warned = (task.warnings ?? []).map((warning) => /^(\w+) is emulated/.exec(warning)?.[1] ?? warning);
    expect(warned.sort()).toEqual([...emulated, ...others].sort());
  }

  async function runTogether(capabilities, { permission = 'auto', more = [], again = false }) {
    const worker = await useWorker(name);
    const { model, run, answer, resume, processes } = worker;
    const cells = [
      ...capabilities.map((capability) => CELLS[capability](worker, support(capability))),
      ...more.map((cell) => cell(worker)),
    ];
    const requests = () => model.requests.filter(({ side }) => !side);
    const result = { text: '{"tusks": 2}' };
    model.script([...cells.flatMap(({ steps = [] }) => steps), result, result]);
    let task = await run('FIRST-REQUEST', { permission, ...merge(cells.map(({ input }) => input)) });
    for (const [text, reply] of cells.flatMap(({ approvals = [] }) => approvals)) {
      expect(task, JSON.stringify(task)).toMatchObject(asking(text));
      for (const cell of cells) cell.whileAsking?.();
      task = await answer(task, reply);
    }
    expect(task, JSON.stringify(task)).toMatchObject({ status: 'completed' });
    const others = cells.flatMap(({ warning = [] }) => warning);
    expectWarnings(task, capabilities, others);
    await expect.poll(processes).toEqual([]);
    for (const cell of cells) cell.reached?.(requests()[0]);
    for (const cell of cells) cell.after?.(task);
    if (!again) return;
    const before = requests().length;
    expect(await resume(task, 'second request')).toMatchObject({ status: 'completed' });
    for (const cell of cells) cell.reached?.(requests()[before]);
  }

  proves(WIDENING, 'each takes effect beside a skill, and again on resume', (capabilities) =>
    runTogether(capabilities, { more: [skillCell], again: true }),
  );

  proves(NARROWING, 'each takes effect, and no permission is granted', (capabilities) =>
    runTogether(capabilities, { permission: 'ask' }),
  );

  proves(['disallowed_tools'], 'the model is not offered the tool', (capabilities) => runTogether(capabilities, {}));

  /**
   * The model reads until the limit is reached. One request more may be under way when the agent is stopped. That one
   * is never answered, so only the limit can end the task, however slow the machine is.
   */
  async function runIntoLimit(capability, code, allowed) {
    const { model, agent, run, inProject, calls } = await useWorker(name);
    const read = (turn) => agent.read(writeFile(inProject(`${turn}.txt`), 'x'));
    model.script([...Array.from({ length: allowed }, (_, turn) => read(turn)), { hang: true, repeat: true }]);
    const task = await run('go', { model: has('model') ? agent.options.model : undefined, ...REQUESTS[capability] });
    expect(task, JSON.stringify(task)).toMatchObject({ status: 'failed', error: { code } });
    expect([allowed, allowed + 1]).toContain(calls().length);
    expectWarnings(task, [capability]);
  }

  proves(['max_turns'], 'a worker that goes on is stopped', () => runIntoLimit('max_turns', 'turn_limit', 2));

  proves(['max_budget_usd'], 'a worker that spends more is stopped', () =>
    runIntoLimit('max_budget_usd', 'budget_exceeded', 1),
  );

  proves(['fork', 'session_id'], 'a new task has the history, and counts only its own tokens', async () => {
    const { model, agent, machine, host, run, inProject, timesHeard, processes } = await useWorker(name);
    const own = { status: 'completed', usage: { input_tokens: 100, output_tokens: 10 } };
    const heard = () => ['first request', 'NOTED-WALRUS', 'forked request'].map((text) => timesHeard(text) > 0);
    model.script([agent.read(writeFile(inProject('notes.txt'), 'NOTED-WALRUS')), { text: 'One.' }]);
    const source = await run('first request');
    await expect.poll(processes).toEqual([]);
    const sessionOf = ({ task_id }) => machine.grant(task_id).session.id;

    const { task_id } = await host.call('resume', { task_id: source.task_id, message: 'forked request', fork: true });
    const fork = await host.settle(task_id);
    expect(fork, JSON.stringify(fork)).toMatchObject(own);
    // A tool's output is in the agent's own history and in no checkpoint.
    expect(heard()).toEqual([true, support('fork') === 'supported', true]);
    expect(fork.warnings?.some((text) => text.startsWith('fork is emulated')) ?? false).toBe(
      support('fork') === 'emulated',
    );
    expect(sessionOf(fork)).not.toBe(sessionOf(source));
    expect(await host.call('inspect', { task_id: source.task_id })).toMatchObject({
      result: 'One.',
      usage: source.usage,
    });
    if (!has('session_id')) return;

    const session_id = agent.options.outsideId?.(machine, source.task_id) ?? sessionOf(source);
    expect(await run('adopted request', { options: { session_id } })).toMatchObject(own);
    expect(heard()).toEqual([true, true, false]);
    expect(await run('go', REQUESTS.session_id)).toMatchObject({
      status: 'failed',
      error: { code: 'session_not_found' },
    });
  });

  const lacking = Object.keys(CAPABILITIES).filter((capability) => !has(capability));
  const refusable = lacking.filter(
    (capability) => capability !== 'cost' && (REQUESTS[capability] ?? CELLS[capability]),
  );
  if (refusable.length) {
    test(`${refusable.join(', ')}: each is refused, and the model is not called`, async () => {
      const worker = await useWorker(name);
      for (const capability of refusable) {
        const input = REQUESTS[capability] ?? CELLS[capability](worker).input;
        const error = await worker.host.fail('dispatch_run', { agent: name, prompt: 'go', ...input });
        expect(error).toMatchObject({ code: 'unsupported', hint: expect.stringContaining(capability) });
      }
      expect(worker.calls()).toEqual([]);
    });
  }

  test('every capability has a test', () => {
    expect([...covered].sort()).toEqual(Object.keys(CAPABILITIES).sort());
    for (const [file, title] of Object.values(ELSEWHERE)) {
      expect(readFileSync(new URL(`${file}.ts`, import.meta.url), 'utf8').includes(title), title).toBe(true);
    }
  });
}
