import type { EventBody } from '../core/events.ts';
import { LIMITS } from '../core/limits.ts';
import { clip } from '../core/text.ts';
import { type Grant, openGrant } from '../store/grant.ts';
import type { TaskRef } from '../store/layout.ts';
import { type Transaction, transact } from '../store/transaction.ts';
import { redact } from '../system/secrets.ts';
import { announce } from '../tasks/lifecycle/hooks.ts';

const BATCH_MS = 20;
const MAX_BATCH = 200;

/** The grant names another runner, or none. This one may write nothing more. */
export class Superseded extends Error {}

/** The runner's one way to its task: it gathers events into batches, and checks at each write that it is the owner. */
export class TaskWriter {
  readonly ref: TaskRef;
  readonly token: string;
  /** Kept out of everything that is written. */
  secrets: readonly string[] = [];
  /** Told when a batch cannot be written. */
  onFault: (error: unknown) => void = () => {};
  #batch: ((tx: Transaction) => void)[] = [];
  #timer?: NodeJS.Timeout;

  constructor(ref: TaskRef, token: string) {
    this.ref = ref;
    this.token = token;
  }

  /** The grant as it stands, without the lock. */
  peek(): Grant {
    return this.#owned(openGrant(this.ref.home, this.ref.id).data);
  }

  /** Writes the gathered events, and with them this change. */
  change<T>(work: (tx: Transaction) => T): T {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const batch = this.#batch.splice(0);
    // Checked first too, so that a deleted task is not made anew.
    this.ref.root = this.peek().root;
    return transact(this.ref, (tx) => {
      this.#owned(tx.grant);
      for (const step of batch) step(tx);
      const result = work(tx);
      announce(tx, process.env);
      return result;
    });
  }

  /** Makes a change with the next batch. */
  later(step: (tx: Transaction) => void): void {
    if (this.#batch.push(step) >= MAX_BATCH) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  flush(): void {
    try {
      this.change(() => {});
    } catch (error) {
      this.onFault(error);
    }
  }

  emit(event: EventBody): void {
    const at = new Date().toISOString();
    const clean = this.clean(event, event.type === 'message' ? LIMITS.messageBytes : LIMITS.eventTextBytes);
    this.later((tx) => tx.emit(clean, at));
  }

  /** A copy whose texts hold no secret and are no longer than `maxBytes`. */
  clean<T extends object>(value: T, maxBytes: number): T {
    const tidy = (field: unknown): unknown => {
      if (Array.isArray(field)) return field.slice(0, 100).map(tidy);
      if (typeof field !== 'string') return field;
      const text = clip(redact(field.slice(0, maxBytes * 2), this.secrets), maxBytes);
      // A slice keeps the whole of the line that it came from in memory.
      return Buffer.from(text).toString();
    };
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, tidy(field)])) as T;
  }

  #owned(grant: Grant | null): Grant {
    if (grant?.runner?.token !== this.token) throw new Superseded();
    return grant;
  }
}
