import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { parseVerdict } from '../../core/verdict.ts';
import type { Grant, OpenQuestion } from '../../store/grant.ts';
import { checkText, taskId, waitSeconds } from '../arguments.ts';
import type { Caller } from '../caller.ts';
import { checkCeiling, checkMayApprove, checkMayReply } from '../spec/rights.ts';
import type { Task } from '../views/task.ts';
import { viewAfter } from '../views/wait.ts';
import { continueTask } from './continue.ts';

export const answerInput = z.strictObject({
  task_id: taskId,
  message: z.string().describe('For an approval: allow, always, or deny and a reason'),
  question_id: z.string().optional().describe('Needed when several are open'),
  wait_seconds: waitSeconds,
});
export type AnswerInput = z.input<typeof answerInput>;

function chooseQuestion({ questions, status }: Grant, wanted?: string): OpenQuestion {
  const [first] = questions;
  if (!first) {
    const message = `The task is ${status} and has no open question.`;
    throw new DispatchError('invalid_state', message, 'To send it a message, call resume.');
  }
  if (wanted === undefined && questions.length === 1) return first;
  const found = questions.find(({ question_id }) => wanted?.trim() && Number(question_id) === Number(wanted));
  if (found) return found;
  const message = wanted === undefined ? 'Several questions are open.' : `Question ${wanted} is not open.`;
  const ids = questions.map(({ question_id }) => question_id).join(', ');
  throw new DispatchError('invalid_input', message, `Give one of these as question_id: ${ids}.`);
}

function recordVerdict({ approved }: Grant, { keys }: OpenQuestion, message: string): void {
  const verdict = parseVerdict(message);
  if (!verdict) {
    const hint = 'Answer "allow", "always" (for this task), or "deny", which a reason may follow.';
    throw new DispatchError('invalid_input', 'This is an approval, and that answer is neither a yes nor a no.', hint);
  }
  // A parked worker asks again when it is resumed, and finds the decision here.
  if (keys && verdict.word === 'allow') approved.once.push(keys.once);
  if (keys && verdict.word === 'always') approved.always.push(...keys.always);
}

/** Answers an open question. Once none is left, the task goes on, also if it was parked. */
export async function answerTask(caller: Caller, given: AnswerInput): Promise<Task> {
  const input = parseInput(answerInput, given);
  const text = checkText('answer', input.message);
  const ref = await continueTask(caller, input.task_id, (tx, config, wake) => {
    const { grant } = tx;
    const question = chooseQuestion(grant, input.question_id);
    checkCeiling(caller, config, grant.permission);
    const denies = parseVerdict(text)?.word === 'deny';
    if (!denies) checkMayReply(caller, config, grant);
    if (question.kind === 'approval') {
      recordVerdict(grant, question, text);
      if (denies) tx.emit({ type: 'warning', message: text, denied: question.text });
      else checkMayApprove(caller);
    }
    if (question.draft) grant.discussing = undefined;
    tx.closeQuestion(question.question_id, text);
    tx.post({ kind: 'answer', text, question });
    if (!grant.questions.length) wake();
  });
  return viewAfter(caller, ref, input.wait_seconds);
}
