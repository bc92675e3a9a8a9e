// The demo's --agent path, on a scratch machine whose own agent is the pinned program with a scripted model.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { useMachine } from '../../support/harness.ts';
import { REAL_AGENTS } from '../../support/real-agents.mjs';
import { REPO } from '../../support/sandbox.mjs';
import { longTailOf } from '../long-tail.ts';
import { processesOn, useAgent } from '../shared-worker.ts';

const nameIn = ({ body }) => /otter-\d+/.exec(JSON.stringify(body))?.[0];
const saying = (request) => ({ text: `It is ${nameIn(request)}.` });

function demo(machine, agent) {
  const options = { cwd: machine.project, env: machine.env, extendEnv: false, reject: false };
  return execa(process.execPath, [join(REPO, 'scripts', 'demo.mjs'), '--built', '--agent', agent], options);
}

async function expectNoTrace(machine) {
  await expect.poll(() => processesOn(machine)).toEqual([]);
  expect(readdirSync(machine.project)).toEqual([]);
  expect(existsSync(join(machine.home, '.dispatch', 'runtime'))).toBe(false);
  expect(readdirSync(machine.env.TMPDIR).filter((name) => name.startsWith('dispatch-'))).toEqual([]);
}

/** Qwen Code takes no relative path. */
const inScratchProject = ({ env }, file) =>
  join(env.TMPDIR, ...readdirSync(env.TMPDIR).filter((name) => name.startsWith('dispatch-')), 'project', file);

async function runsAndLeavesNothing(name) {
  const machine = useMachine();
  const { model, agent, timesHeard } = await useAgent(machine, name);
  const outside = join(machine.home, 'outside.txt');
  const write = (request) => agent.write(inScratchProject(machine, 'name.txt'), nameIn(request));
  const stray = agent.shell(`# outside sandbox\ntouch ${outside}`);
  // An ACP agent may hear the reason for a refusal only in a further prompt.
  model.script([stray, agent.ask('Its name?'), write, saying, saying, saying]);
  const { exitCode, stdout, stderr } = await demo(machine, name);
  expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: '' });
  const steps = ['dispatch', 'denied', 'question', 'kill', 'answer', 'result', 'resume', 'result'];
  expect(stdout.match(/^[a-z]+(?= {2})/gm)).toEqual(steps);
  expect(stdout).not.toContain('scripted');
  expect(timesHeard('Use only your question and file-editing tools')).toBeGreaterThan(0);
  expect(existsSync(outside)).toBe(false);
  await expectNoTrace(machine);
}

for (const name of Object.keys(REAL_AGENTS)) {
  test(`the demo runs on the user's own ${name}, and leaves nothing`, longTailOf(name), () =>
    runsAndLeavesNothing(name),
  );
}

test('the demo fails when the worker only claims to have done the work', async () => {
  const machine = useMachine();
  const { model, agent } = await useAgent(machine, 'codex');
  model.script([agent.ask('Its name?'), saying]);
  expect(await demo(machine, 'codex')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('Expected name.txt to hold otter-'),
  });
  await expectNoTrace(machine);
});

test('the demo says how to have Gemini CLI trust its scratch project', async () => {
  const machine = useMachine();
  await useAgent(machine, 'gemini');
  delete machine.env.GEMINI_CLI_TRUST_WORKSPACE;
  expect(await demo(machine, 'gemini')).toMatchObject({
    exitCode: 1,
    stdout: expect.stringContaining('GEMINI_CLI_TRUST_WORKSPACE=true npm run demo'),
    stderr: expect.stringContaining('does not trust'),
  });
});

test('the demo stops its worker when it is interrupted', async () => {
  const machine = useMachine();
  const { model, calls } = await useAgent(machine, 'codex');
  model.script([{ hang: true }]);
  const running = demo(machine, 'codex');
  await expect.poll(calls).toHaveLength(1);
  running.kill('SIGINT');
  expect(await running).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('stopped') });
  await expectNoTrace(machine);
});

test('the demo says how to install an agent that is missing', async () => {
  expect(await demo(useMachine(), 'codex')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(/agent_not_installed.*npm install -g @openai\/codex/),
  });
});
