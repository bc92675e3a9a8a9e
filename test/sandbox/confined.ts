// Runs commands in the real sandbox, with no agent.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { findSandbox, probeSandbox } from '../../src/sandbox/availability.ts';
import { Sandbox } from '../../src/sandbox/sandbox.ts';
import { randomHex } from '../../src/system/hash.ts';

/** A sandbox around the machine's project, unless `confines` says otherwise. */
export async function useSandbox(machine, confines = {}) {
  const programs = findSandbox(machine.env);
  expect(await probeSandbox(programs), 'These tests need a sandbox that works').toBeUndefined();
  const warnings = [];
  const given = {
    home: join(machine.home, '.dispatch'),
    token: randomHex(12),
    env: machine.env,
    cwd: confines.workspace?.[0] ?? machine.project,
    workspace: [machine.project],
    temporary: join(machine.env.TMPDIR, 'tasks', randomHex(4)),
    ...{ widened: [], readOnly: [], hidden: [], withheld: [], hosts: [] },
    warn: (message) => warnings.push(message),
    ...confines,
  };
  const sandbox = new Sandbox(programs, given);
  onTestFinished(() => sandbox.close());

  /** Resolves with the exit code and all that was printed. */
  async function run(script) {
    const { line, release } = await sandbox.confine([programs.bash, '-c'], script);
    const options = { cwd: given.cwd, env: machine.env };
    return new Promise((resolve) => {
      execFile('/bin/sh', ['-c', `exec 2>&1; ${line}`], options, (error, output) =>
        resolve({ code: error?.code ?? 0, output }),
      );
    }).finally(() => release().then(() => sandbox.settled()));
  }

  /** The scripts that succeed, each run by itself. */
  async function succeeding(scripts) {
    const passed = [];
    for (const script of scripts) if ((await run(script)).code === 0) passed.push(script);
    return passed;
  }
  return { sandbox, run, succeeding, warnings, temporary: given.temporary };
}
