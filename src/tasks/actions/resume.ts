import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { modelName } from '../../core/options.ts';
import { parseInput } from '../../core/parse.ts';
import { permission } from '../../core/permission.ts';
import { isBusy } from '../../core/status.ts';
import type { Grant } from '../../store/grant.ts';
import type { Transaction } from '../../store/transaction.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { checkInboxRoom, checkText, taskId, waitSeconds } from '../arguments.ts';
import { changePoolSettings } from '../backends/pool.ts';
import { allowedAgent, type Caller } from '../caller.ts';
import { dependencyStatus, isLost } from '../queue/dependencies.ts';
import { namedAgent, namedChoice } from '../spec/choose-agent.ts';
import { checkCeiling, checkMayReply, checkNoGain } from '../spec/rights.ts';
import { changeSettings, checkStart, newPersona } from '../spec/update.ts';
import type { Task } from '../views/task.ts';
import { viewAfter } from '../views/wait.ts';
import { continueTask } from './continue.ts';

export const resumeInput = z.strictObject({
  task_id: taskId,
  message: z.string().optional().describe('Without one, a stopped task carries on'),
  agent: z.string().optional().describe('Hand the task to another agent'),
  model: modelName.optional(),
  permission: permission.optional(),
  fork: z.boolean().optional().describe('Continue in a new task, and leave this one as it is'),
  wait_seconds: waitSeconds,
});
export type ResumeInput = z.input<typeof resumeInput>;

/** One who resumes a task and not its failed dependency wants it run regardless. */
function waiveLostDependencies(tx: Transaction): void {
  const lost = tx.grant.awaiting.filter((id) => isLost(dependencyStatus(tx.ref.home, id)));
  tx.grant.awaiting = tx.grant.awaiting.filter((id) => !lost.includes(id));
  if (lost.length) tx.warn(`It was resumed without the results of ${lost.join(', ')}.`);
}

function checkState({ status, questions }: Grant, hasMessage: boolean, hasChanges: boolean): void {
  if (status === 'input_required') {
    const message = `The task waits for the answer to question ${questions[0]?.question_id}.`;
    throw new DispatchError('invalid_state', message, 'Call answer. To drop the question, cancel and then resume.');
  }
  if (isBusy(status) && hasChanges) {
    const message = `The task is ${status}, so its agent, model and permission cannot change now.`;
    throw new DispatchError('invalid_state', message, 'Wait for it or cancel it, then resume with the change.');
  }
  if (!hasMessage && (isBusy(status) || status === 'completed')) {
    throw new DispatchError('invalid_input', `The task is ${status}, and no message was given.`, 'Give a message.');
  }
}

/** Continues a stopped task's conversation, or steers one that runs. */
export async function resumeTask(caller: Caller, given: ResumeInput): Promise<Task> {
  const input = parseInput(resumeInput, given);
  allowedAgent(caller, input.agent);
  const text = input.message ? checkText('message', input.message) : undefined;
  if (input.fork) {
    const { forkTask } = await import('./fork.ts');
    return viewAfter(caller, await forkTask(caller, input, text), input.wait_seconds);
  }
  const ref = await continueTask(caller, input.task_id, (tx, config, wake) => {
    const { grant } = tx;
    const choice =
      input.agent && !grant.pool ? namedChoice(input.agent, config, caller.env, false, grant.agent) : undefined;
    const persona = newPersona(grant, choice);
    const changes = grant.pool ? changePoolSettings(grant, input) : changeSettings(grant, choice, input);
    const hasChanges = Object.values(changes).some((value) => value !== undefined);
    checkState(grant, text !== undefined, hasChanges);
    checkCeiling(caller, config, grant.permission);
    checkNoGain(caller, config, grant);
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
    const agent = grant.pool ? undefined : namedAgent(grant.agent, config, caller.env);
    for (const warning of agent ? checkStart(agent, grant, config, caller.env) : []) tx.warn(warning);
    waiveLostDependencies(tx);
    wake(changes);
  });
  return viewAfter(caller, ref, input.wait_seconds);
}
