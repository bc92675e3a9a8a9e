import * as z from 'zod';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { modelName } from '../../core/options.ts';
import { parseInput } from '../../core/parse.ts';
import { permission } from '../../core/permission.ts';
import { keptArguments } from '../../core/preset.ts';
import { isBusy } from '../../core/status.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { readTaskFile } from '../../store/task-files.ts';
import type { Transaction } from '../../store/transaction.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { checkInboxRoom, checkText, taskId, waitSeconds } from '../arguments.ts';
import { backendOf } from '../backends/backends.ts';
import { allowedAgent, type Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { renewLimits } from '../lifecycle/limits.ts';
import { readTask } from '../lifecycle/state.ts';
import { dependencyStatus, isLost } from '../queue/dependencies.ts';
import { defaultGrant } from '../spec/adopt.ts';
import { checkCeiling, checkMayReply, checkNoGain } from '../spec/rights.ts';
import { changeSettings, hasChanges, newPersona, replaceVerify, type SettingChanges } from '../spec/update.ts';
import type { Task } from '../views/task.ts';
import { viewAfter } from '../views/wait.ts';
import { continueTask } from './continue.ts';
import { startTask } from './run.ts';

export const resumeInput = z.strictObject({
  task_id: taskId,
  message: z.string().optional().describe('Without one, a stopped task carries on'),
  agent: z.string().optional().describe('Hand the task to another agent'),
  model: modelName.optional(),
  permission: permission.optional(),
  verify: keptArguments.shape.verify.describe("Replaces the task's check; without a message, it runs first"),
  fork: z.boolean().optional().describe('Continue in a new task, and leave this one as it is'),
  wait_seconds: waitSeconds,
});
export type ResumeInput = z.input<typeof resumeInput>;

/** Drops a task's failed dependencies. A user who resumes the task and not them wants it run regardless. */
function waiveLostDependencies(tx: Transaction): void {
  const lost = tx.grant.awaiting.filter((id) => isLost(dependencyStatus(tx.ref.home, id)));
  tx.grant.awaiting = tx.grant.awaiting.filter((id) => !lost.includes(id));
  if (lost.length) tx.warn(`It was resumed without the results of ${lost.join(', ')}.`);
}

/** Gives a task another check, for a caller who could have given it to a new task. */
function changeCheck(caller: Caller, config: Config, grant: Grant, verify: string): void {
  checkCeiling(caller, config, 'auto', 'A verify command');
  const { name, runsHere } = backendOf(grant);
  if (!runsHere) {
    const hint = 'Resume it without verify, or run a new task.';
    throw new DispatchError('unsupported', `The check of a ${name} task cannot be replaced.`, hint);
  }
  replaceVerify(grant, verify);
  checkNoGain(caller, config, grant);
}

/** Whether the worker has ended its work, so that only the checks stand between the task and its completion. */
const hasFinishedWork = ({ status, error }: Grant) => status === 'completed' || error?.code === 'verify_failed';

function checkState({ status, questions, verify }: Grant, input: ResumeInput, changes: SettingChanges): void {
  if (status === 'input_required') {
    const message = `The task waits for the answer to question ${questions[0]?.question_id}.`;
    throw new DispatchError('invalid_state', message, 'Call answer. To drop the question, cancel and then resume.');
  }
  if (isBusy(status) && (hasChanges(changes) || (input.verify ?? verify) !== verify)) {
    const message = `The task is ${status}, so its agent, model, permission and verify cannot change now.`;
    throw new DispatchError('invalid_state', message, 'Wait for it or cancel it, then resume with the change.');
  }
  if (!input.message && (isBusy(status) || (status === 'completed' && !input.verify))) {
    throw new DispatchError('invalid_input', `The task is ${status}, and no message was given.`, 'Give a message.');
  }
}

/** Makes a new task from another's conversation so far. The other stays as it is. */
async function forkTask(caller: Caller, input: ResumeInput, message?: string): Promise<TaskRef> {
  if (!message) throw new DispatchError('invalid_input', 'A fork needs a message.', 'Say what the new task should do.');
  const { planFork } = await import('../spec/fork.ts');
  const state = readTask(findTask(caller, input.task_id));
  const source = state.grant ?? defaultGrant(caller, state);
  const { name, canFork } = backendOf(source);
  if (!canFork)
    throw new DispatchError('unsupported', `A ${name} task cannot be forked.`, 'Resume it, or run a new task.');
  if (isBusy(source.status)) {
    const hint = 'Wait for it or cancel it, then fork it.';
    throw new DispatchError('invalid_state', `The task is ${source.status}.`, hint);
  }
  const plan = await planFork(caller, state.ref, source, input, message);
  if (input.verify) changeCheck(caller, plan.config, plan.grant, input.verify);
  await startTask(plan, caller.env, readTaskFile(state.ref, 'plan.md', LIMITS.promptBytes));
  return plan.ref;
}

/**
 * Continues a stopped task's conversation, or steers one that runs. A stopped task gets its whole limits again, unless
 * it `keepsLimits` because dispatch, not the user, carries it on.
 */
export async function continueConversation(caller: Caller, input: ResumeInput, keepsLimits = false): Promise<TaskRef> {
  const text = input.message ? checkText('message', input.message) : undefined;
  if (input.fork) return forkTask(caller, input, text);
  return continueTask(caller, input.task_id, (tx, config, wake) => {
    const { grant } = tx;
    const backend = backendOf(grant);
    const next = input.agent ? backend.nextAgent(input.agent, grant, config, caller.env) : undefined;
    const persona = newPersona(grant, next);
    const changes = changeSettings(grant, next, input);
    checkState(grant, input, changes);
    checkCeiling(caller, config, grant.permission);
    checkNoGain(caller, config, grant);
    if (input.verify) changeCheck(caller, config, grant, input.verify);
    if (input.verify && text === undefined && hasFinishedWork(grant)) grant.recheck = true;
    if (persona && grant.session) {
      // Agents keep the system prompt of a conversation's first turn.
      tx.post({ kind: 'message', text: text ? persona : `${persona}\n\n${renderPrompt('worker/continue')}` });
    }
    if (text !== undefined) {
      if (grant.status !== 'completed' && !changes.agent) checkMayReply(caller, config, grant);
      checkInboxRoom(grant);
      tx.emit({ type: 'message', role: 'user', text });
      tx.post({ kind: 'message', text });
    }
    if (isBusy(grant.status)) return;
    for (const warning of backend.checkStart(grant, config, caller.env)) tx.warn(warning);
    waiveLostDependencies(tx);
    if (!keepsLimits) renewLimits(tx);
    wake(changes);
  });
}

export async function resumeTask(caller: Caller, given: ResumeInput): Promise<Task> {
  const input = parseInput(resumeInput, given);
  allowedAgent(caller, input.agent);
  return viewAfter(caller, await continueConversation(caller, input), input.wait_seconds);
}
