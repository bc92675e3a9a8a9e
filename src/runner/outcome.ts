import type { DispatchError } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import type { Grant } from '../store/grant.ts';
import type { Transaction } from '../store/transaction.ts';
import type { Objection } from './checks/checks.ts';
import { openQuestion } from './pending-questions.ts';
import type { Journal } from './task-writer.ts';

/** The turn that has ended is the task's last, as far as is known now. */
export const isLastTurn = ({ questions, inbox, discussing }: Grant): boolean =>
  !questions.length && !inbox.length && !discussing;

/** Closes the books on a turn that ended well. What was allowed once, or still waits for approval, lapses with it. */
export function endTurn(tx: Transaction): void {
  const { grant } = tx;
  grant.approved.once = [];
  for (const { kind, question_id } of grant.questions) if (kind === 'approval') tx.closeQuestion(question_id);
  if (!grant.questions.length) tx.become('running');
}

/** Decides what follows a turn: another one, the task's completion, a stop to wait for an answer, or a failure. */
export function decideNext(
  tx: Transaction,
  journal: Journal,
  final: string,
  objection?: Objection,
): 'again' | 'completed' | 'stop' | DispatchError {
  const { grant } = tx;
  if (grant.questions.length) return 'stop';
  if (grant.inbox.length) return 'again';
  if (grant.discussing) {
    const draft = { kind: 'question', text: final.trim() || 'Shall I begin?', draft: true } as const;
    openQuestion(tx, journal.clean(draft, LIMITS.questionBytes));
    return 'stop';
  }
  if (!objection) {
    tx.become('completed');
    return 'completed';
  }
  const attempt = (grant.corrections[objection.check] ?? 0) + 1;
  if (attempt > objection.tries) return objection.error;
  grant.corrections[objection.check] = attempt;
  tx.emit({ type: 'retry', attempt, message: `The result did not pass ${objection.check}, and the worker was told.` });
  tx.post({ kind: 'message', text: objection.feedback });
  return 'again';
}
