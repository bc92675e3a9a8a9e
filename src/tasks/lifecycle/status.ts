// Every change of a task's status. A change that has a hook fires it here, and so takes the hook's variables.

import type { ErrorInfo } from '../../core/errors.ts';
import type { EventOf } from '../../core/events.ts';
import { canBecome, isBusy, isFinished, type Status } from '../../core/status.ts';
import { type Question, shownQuestion } from '../../core/task.ts';
import type { Grant, OpenQuestion, TaskStanding } from '../../store/grant.ts';
import { clearDone, highestNumber, writeMail } from '../../store/mailbox.ts';
import { addToIndex, removeFromIndex } from '../../store/queue-index.ts';
import type { Transaction } from '../../store/transaction.ts';
import { debug } from '../../system/log.ts';
import { isAlive, killRun } from '../../system/processes.ts';
import type { Env } from '../../system/project-paths.ts';
import { saveContext } from '../checkpoint.ts';
import { fireHook } from './hooks.ts';
import { renewLimits } from './limits.ts';

/** What a `status` event says beside the status. */
export type StatusDetail = Omit<EventOf<'status'>, 'type' | 'status'>;

export type NewQuestion = Omit<OpenQuestion, 'question_id'>;

/** Changes the status, with all that depends on it. A task that stops has no open questions. */
function become(tx: Transaction, status: Status, detail: StatusDetail = {}): void {
  const { grant, ref } = tx;
  const { status: from, queued } = grant;
  if (status === from) return;
  if (!canBecome(from, status)) throw new Error(`A task cannot go from ${from} to ${status}.`);
  if (isFinished(status)) {
    for (const { question_id } of grant.questions) tx.closeQuestion(question_id);
    grant.corrections = {};
    // A resume by a server of an earlier version does not renew the limits. An interrupted task keeps what it has
    // spent, since a pool carries it on without a resume.
    if (status !== 'interrupted') renewLimits(tx);
  }
  Object.assign(grant, { status, error: detail.error, queued: undefined });
  tx.emit({ type: 'status', status, ...detail });
  tx.afterwards(() =>
    debug(`task ${ref.id}`, `${from} to ${status}${detail.error ? `: ${detail.error.message}` : ''}`),
  );
  if (queued) tx.afterwards(() => removeFromIndex(ref.home, 'waiting', queued.ticket));
  if (status === 'input_required') tx.afterwards(() => addToIndex(ref.home, 'asking', ref.id));
  if (from === 'input_required') tx.afterwards(() => removeFromIndex(ref.home, 'asking', ref.id));
  if (status === 'completed') tx.afterwards(() => writeMail(ref, '', 'done'));
  if (from === 'completed') tx.afterwards(() => clearDone(ref));
}

export const markQueued = (tx: Transaction, detail?: StatusDetail): void => become(tx, 'queued', detail);

export const markRunning = (tx: Transaction, detail?: StatusDetail): void => become(tx, 'running', detail);

export const markCancelled = (tx: Transaction): void => become(tx, 'cancelled');

export function markCompleted(tx: Transaction, env: Env): void {
  become(tx, 'completed');
  fireHook(tx, env);
}

/** Fails a task. One that has already stopped is queued first, as for a resume that failed at once. */
export function markFailed(tx: Transaction, error: ErrorInfo, env: Env): void {
  if (isFinished(tx.grant.status)) become(tx, 'queued');
  tx.emit({ type: 'error', ...error });
  become(tx, 'failed', { error });
  fireHook(tx, env);
}

/** Records that a task goes on with another agent, model or permission. Its status stays. */
export function noteSettings(tx: Transaction, detail: StatusDetail): void {
  tx.emit({ type: 'status', status: tx.grant.status, ...detail });
}

/** Opens a question, and returns its id. A question from a mailbox file keeps that file's number where it can. */
export function openQuestion(tx: Transaction, draft: NewQuestion, env: Env): string {
  const { grant, ref } = tx;
  const wanted = Number(draft.file);
  const keepsNumber = wanted > grant.questions_asked && wanted < 1e6;
  grant.questions_asked = keepsNumber ? wanted : Math.max(grant.questions_asked, highestNumber(ref)) + 1;
  const question_id = String(grant.questions_asked).padStart(3, '0');
  // An approval stays out of the mailbox, so that no file there looks as if it could decide one.
  const mirrored = draft.kind === 'question' && !draft.file;
  grant.questions.push({ question_id, ...draft, file: mirrored ? question_id : draft.file });
  tx.emit({ type: 'question', ...shownQuestion({ question_id, ...draft }) });
  become(tx, 'input_required');
  if (mirrored) tx.afterwards(() => writeMail(ref, question_id, 'question', draft.text));
  fireHook(tx, env);
  return question_id;
}

/** Takes over a question that was asked on another machine. The status follows in a report of its own. */
export function mirrorQuestion(tx: Transaction, question: Question, at: string, env: Env): void {
  const { grant } = tx;
  grant.questions.push(question);
  grant.questions_asked = Math.max(grant.questions_asked, Number(question.question_id));
  tx.emit({ type: 'question', ...question }, at);
  fireHook(tx, env);
}

/** Takes over a status that was reported from another machine, which may have passed through others meanwhile. */
export function mirrorStatus(tx: Transaction, status: Status, detail: StatusDetail, env: Env): void {
  if (!canBecome(tx.grant.status, status)) become(tx, 'running');
  become(tx, status, detail);
  fireHook(tx, env);
}

/**
 * Gives a grant that is not stored yet the standing that its task had elsewhere. Work under way there is interrupted.
 */
export function restoreStanding(grant: Grant, { status, spent }: Omit<TaskStanding, 'error'>): Grant {
  return Object.assign(grant, { status: isBusy(status) ? 'interrupted' : status, spent });
}

/** The status of a task once its runner has died. A question that it had asked stays open. */
export function statusWithoutRunner({ status, cancelling }: Grant): Status {
  if (cancelling && !isFinished(status)) return 'cancelled';
  return status === 'running' ? 'interrupted' : status;
}

/** Settles a task whose runner has died, and ends the processes that are left. */
export function reap(tx: Transaction): void {
  const { grant } = tx;
  if (!grant.runner || isAlive(grant.runner)) return;
  killRun(grant.runner);
  const status = statusWithoutRunner(grant);
  become(tx, status, status === 'interrupted' ? { reason: 'The runner died.' } : {});
  [grant.runner, grant.cancelling] = [undefined, undefined];
}

/**
 * Records how an agent's process ended. True where another must follow, because an answer or a message came while it
 * was closing. Otherwise the runner lets go of the task.
 */
export function endAttempt(tx: Transaction, end: { signalled: boolean; failure?: ErrorInfo }, env: Env): boolean {
  const { grant } = tx;
  if (grant.runner) grant.runner.children = [];
  if (isFinished(grant.status)) {
    // The last turn completed.
  } else if (grant.cancelling) become(tx, 'cancelled');
  else if (grant.status === 'queued') {
    // A follow-up came, and must wait for a slot.
  } else if (grant.status === 'input_required') {
    if (end.failure) tx.warn(`The agent ended while it waited for the answer: ${end.failure.message}`);
    tx.afterwards(() => saveContext(tx.ref));
  } else if (end.signalled) become(tx, 'interrupted', { reason: 'The runner was told to end.' });
  else if (end.failure) markFailed(tx, end.failure, env);
  else return true;
  [grant.runner, grant.cancelling] = [undefined, undefined];
  return false;
}
