import type { QuestionRequest } from '../agents/driver.ts';
import { LIMITS } from '../core/limits.ts';
import { VERDICTS } from '../core/verdict.ts';
import type { Grant, InboxMessage } from '../store/grant.ts';
import { unansweredFiles, writeMail } from '../store/mailbox.ts';
import { markRunning, type NewQuestion, openQuestion } from '../tasks/lifecycle/status.ts';
import type { Approval } from './permissions/policy.ts';
import type { TaskWriter } from './task-writer.ts';

/** A worker with more open questions in its mailbox is in a loop. Its further files wait until some are answered. */
const MAX_OPEN_FILES = 20;

/** Where one agent process's questions and approvals wait for their answers. */
export class PendingQuestions {
  readonly #writer: TaskWriter;
  readonly #onAsked: () => void;
  readonly #waiting = new Map<string, (answer: string) => void>();
  readonly #seenFiles = new Set<string>();
  #closed = false;

  constructor(writer: TaskWriter, onAsked: () => void) {
    this.#writer = writer;
    this.#onAsked = onAsked;
  }

  ask({ text, choices }: QuestionRequest, signal?: AbortSignal): Promise<string> {
    return this.#put({ kind: 'question', text, choices: choices?.length ? choices : undefined }, signal);
  }

  approve(approval: Approval, signal?: AbortSignal): Promise<string> {
    return this.#put({ kind: 'approval', choices: [...VERDICTS], ...approval }, signal);
  }

  /** Opens a question for each new file in the mailbox. */
  readMailbox(grant: Grant): void {
    const known = [...grant.questions, ...grant.inbox.map(({ question }) => question)].map((open) => open?.file);
    const fresh = unansweredFiles(this.#writer.ref)
      .filter(({ file }) => !known.includes(file) && !this.#seenFiles.has(file))
      .slice(0, Math.max(0, MAX_OPEN_FILES - grant.questions.length));
    for (const { file, text } of fresh) {
      this.#seenFiles.add(file);
      // The worker watches for the answer's file by itself.
      this.#waiting.set(this.#open({ kind: 'question', text, file }), () => {});
    }
  }

  /** Hands an answer to the call that waits for it. False where none in this process does. */
  deliver({ question, text }: InboxMessage): boolean {
    const resolve = question && !this.#closed && this.#waiting.get(question.question_id);
    if (!resolve) return false;
    this.#waiting.delete(question.question_id);
    resolve(text);
    return true;
  }

  /** From now on the agent's process is on its way out, and what it withdraws stays open for the next one. */
  close(): void {
    this.#closed = true;
  }

  #open(draft: NewQuestion): string {
    const id = this.#writer.change((tx) =>
      openQuestion(tx, this.#writer.clean(draft, LIMITS.questionBytes), process.env),
    );
    this.#onAsked();
    return id;
  }

  #put(draft: NewQuestion, signal?: AbortSignal): Promise<string> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      signal?.addEventListener('abort', () => reject(signal.reason));
      if (this.#closed) return;
      const id = this.#open(draft);
      this.#waiting.set(id, (answer) => {
        if (draft.kind === 'question') this.#writer.later(({ ref }) => writeMail(ref, id, 'done'));
        resolve(answer);
      });
      signal?.addEventListener('abort', () => this.#withdraw(id));
    });
  }

  /** An agent that crashed withdraws all too, so this waits to see whether the process is closing. */
  #withdraw(id: string): void {
    if (!this.#waiting.delete(id)) return;
    this.#writer.later((tx) => {
      if (this.#closed || !tx.grant.questions.some(({ question_id }) => question_id === id)) return;
      tx.closeQuestion(id);
      if (!tx.grant.questions.length) markRunning(tx);
    });
  }
}
