import type { DispatchError } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import type { Grant } from '../store/grant.ts';
import type { Transaction } from '../store/transaction.ts';
import { markCompleted, markRunning, openQuestion } from '../tasks/lifecycle/status.ts';
import type { FailedCheck } from './checks/checks.ts';
import type { TaskWriter } from './task-writer.ts';

/** Whether the turn that has ended is the task's last, as far as is known now. */
export const isLastTurn = ({ questions, inbox, discussing }: Grant): boolean =>
  !questions.length && !inbox.length && !discussing;

/** Ends a turn that went well. What was allowed once, or still waits for approval, lapses with it. */
export function endTurn(tx: Transaction): void {
  const { grant } = tx;
  grant.approved.once = [];
  for (const { kind, question_id } of grant.questions) if (kind === 'approval') tx.closeQuestion(question_id);
  if (!grant.questions.length) markRunning(tx);
}

/** Decides what follows a turn: another one, the task's completion, a stop to wait for an answer, or a failure. */
export function decideNext(
  tx: Transaction,
  writer: TaskWriter,
  final: string,
  failure?: FailedCheck,
): 'again' | 'completed' | 'stop' | DispatchError {
  const { grant } = tx;
  grant.recheck = undefined;
  if (grant.questions.length) return 'stop';
  if (grant.inbox.length) return 'again';
  if (grant.discussing) {
    const draft = { kind: 'question', text: final.trim() || 'Shall I begin?', draft: true } as const;
    openQuestion(tx, writer.clean(draft, LIMITS.questionBytes), process.env);
    return 'stop';
  }
  if (!failure) {
    markCompleted(tx, process.env);
    return 'completed';
  }
  const attempt = (grant.corrections[failure.check] ?? 0) + 1;
  if (attempt > failure.tries) return failure.error;
  grant.corrections[failure.check] = attempt;
  tx.emit({ type: 'retry', attempt, message: `The result did not pass ${failure.check}, and the worker was told.` });
  tx.post({ kind: 'message', text: failure.feedback });
  return 'again';
}
