// Tasks on this machine. Each has a runner, which watches the task's grant, so nothing needs sending.

import { setTimeout as sleep } from 'node:timers/promises';
import { DispatchError } from '../../core/errors.ts';
import { isFinished } from '../../core/status.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import type { Transaction } from '../../store/transaction.ts';
import { identify, isAlive, signalProcess } from '../../system/processes.ts';
import type { Env } from '../../system/project-paths.ts';
import { changeTask } from '../lifecycle/change.ts';
import { checkedGrant, reapedGrant } from '../lifecycle/state.ts';
import { markCancelled, markRunning } from '../lifecycle/status.ts';
import { childrenOf } from '../lineage.ts';
import { spawnDetached } from '../spawn.ts';
import { namedAgent, namedChoice } from '../spec/choose-agent.ts';
import { resolveHere } from '../spec/create.ts';
import { checkStart } from '../spec/fit.ts';
import type { Backend } from './backend.ts';

/**
 * Starts a task's runner. The runner begins by taking the task's lock, and leaves unless the grant then names it:
 * there is never a second one, and none for a change that did not reach the disk.
 */
function launch(tx: Transaction, env: Env): void {
  const { pid, token } = spawnDetached('runner', tx.ref, env);
  const runner = pid === undefined ? undefined : identify(pid);
  if (!runner) {
    const hint = 'The system may be out of processes or memory. Try again.';
    throw new DispatchError('limit_exceeded', 'The runner could not be started.', hint, { retryable: true });
  }
  tx.grant.runner = { ...runner, token, children: [] };
}

/** The wait for a runner to stop: longer than it takes to ask its agent, to send SIGTERM and to send SIGKILL. */
const RUNNER_PATIENCE_MS = 10_000;

async function awaitExit(runner: NonNullable<Grant['runner']>): Promise<void> {
  const deadline = Date.now() + RUNNER_PATIENCE_MS;
  while (isAlive(runner)) {
    if (Date.now() > deadline + RUNNER_PATIENCE_MS) return;
    if (Date.now() > deadline) signalProcess(runner.pid, 'SIGKILL');
    await sleep(20);
  }
}

/** Ends the agent that a finished task has kept warm. */
export async function releaseRunner(ref: TaskRef): Promise<void> {
  const runner = await changeTask(ref, ({ grant }) => {
    if (!grant.runner || !isFinished(grant.status)) return undefined;
    grant.cancelling = true;
    return grant.runner;
  });
  if (runner) await awaitExit(runner);
}

/**
 * Marks a task as being cancelled. If the disk is too full for that, a signal ends the runner and interrupts the task.
 */
async function askToStop(ref: TaskRef): Promise<Grant['runner']> {
  try {
    return await changeTask(ref, (tx) => {
      if (tx.grant.runner) tx.grant.cancelling = true;
      else if (!isFinished(tx.grant.status)) markCancelled(tx);
      return tx.grant.runner;
    });
  } catch (error) {
    const grant = checkedGrant(ref);
    if (grant?.runner) signalProcess(grant.runner.pid, 'SIGTERM');
    else if (!grant || !isFinished(grant.status)) throw error;
    return grant.runner;
  }
}

/** Stops a task and its children. The task is marked first, so that its worker can start no further child. */
async function stopTask(ref: TaskRef): Promise<void> {
  const runner = await askToStop(ref);
  const stopChildren = () => Promise.allSettled(childrenOf(ref).map(stopTask));
  await Promise.all([runner && awaitExit(runner), stopChildren()]);
  // A child that was being stored at that very moment shows only now.
  await stopChildren();
  await reapedGrant(ref);
}

/** How long a look at a task whose runner has died waits for the task's lock, to record that. */
const REFRESH_PATIENCE_MS = 2000;

const nothingToDo = async () => {};

export const localBackend: Backend = {
  name: 'local',
  runsHere: true,
  canFork: true,
  resolve: resolveHere,
  nextAgent: (name, grant, config, env) => namedChoice(name, config, env, false, grant.agent),
  checkStart: (grant, config, env, agent = namedAgent(grant.agent, config, env)) =>
    checkStart(agent, grant, config, env),
  start(tx, env, detail) {
    if (!tx.grant.runner) launch(tx, env);
    markRunning(tx, detail);
  },
  post() {},
  send: nothingToDo,
  acknowledge: nothingToDo,
  cancel: stopTask,
  refresh: async (ref) => void (await reapedGrant(ref, REFRESH_PATIENCE_MS)),
};
