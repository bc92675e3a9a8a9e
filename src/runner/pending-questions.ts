import type { Action, Decision, QuestionRequest } from '../agents/driver.ts';
import { LIMITS } from '../core/limits.ts';
import { parseVerdict, VERDICTS } from '../core/verdict.ts';
import type { Grant, InboxMessage } from '../store/grant.ts';
import { unansweredFiles, writeMail } from '../store/mailbox.ts';
import { markRunning, type NewQuestion, openQuestion } from '../tasks/lifecycle/status.ts';
import { judge } from './policy.ts';
import type { TaskWriter } from './task-writer.ts';

/** A worker with more open questions in its mailbox is in a loop. Its further files wait until some are answered. */
const MAX_OPEN_FILES = 20;

function spendApproval({ approved }: Grant, key?: string): boolean {
  const at = approved.once.indexOf(key ?? '');
  if (at !== -1) approved.once.splice(at, 1);
  return at !== -1;
}

/** Where one agent process's questions and approvals wait for their answers. */
export class PendingQuestions {
  readonly #writer: TaskWriter;
  readonly #prefixes: readonly string[];
  readonly #onAsked: () => void;
  readonly #waiting = new Map<string, (answer: string) => void>();
  readonly #seenFiles = new Set<string>();
  #closed = false;

  constructor(writer: TaskWriter, prefixes: readonly string[], onAsked: () => void) {
    this.#writer = writer;
    this.#prefixes = prefixes;
    this.#onAsked = onAsked;
  }

  ask({ text, choices }: QuestionRequest, signal?: AbortSignal): Promise<string> {
    return this.#put({ kind: 'question', text, choices: choices?.length ? choices : undefined }, signal);
  }

  async approve(action: Action, signal?: AbortSignal): Promise<Decision> {
    const grant = this.#writer.peek();
    const ruling = judge(action, grant, this.#writer.ref, this.#prefixes);
    if (ruling.verdict === 'allow') return { allow: true };
    // What the user cannot be shown whole, they cannot consent to.
    const tooLong = Buffer.byteLength(ruling.text) > LIMITS.questionBytes;
    if (ruling.verdict !== 'ask' || tooLong) {
      const reason = ruling.verdict === 'deny' ? 'This task is read-only.' : 'It is too long to show for approval.';
      this.#writer.emit({ type: 'warning', message: reason, denied: ruling.text });
      return { allow: false, reason };
    }
    const { text, keys } = ruling;
    if (grant.approved.once.includes(keys.once) && this.#writer.change((tx) => spendApproval(tx.grant, keys.once))) {
      return { allow: true };
    }
    const verdict = parseVerdict(await this.#put({ kind: 'approval', text, choices: [...VERDICTS], keys }, signal));
    if (verdict?.word === 'allow') this.#writer.change((tx) => spendApproval(tx.grant, keys.once));
    if (verdict && verdict.word !== 'deny') return { allow: true };
    return { allow: false, reason: `The user denied this${verdict?.reason ? `: ${verdict.reason}` : '.'}` };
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
