import { messageOf } from '../core/errors.ts';
import type { EventBody } from '../core/events.ts';
import { LIMITS } from '../core/limits.ts';
import { clip } from '../core/text.ts';
import { type Grant, openGrant } from '../store/grant.ts';
import type { TaskRef } from '../store/layout.ts';
import type { Transaction } from '../store/transaction.ts';
import { debug, reportError } from '../system/log.ts';
import { redact } from '../system/secrets.ts';
import { changeTaskSync } from '../tasks/lifecycle/change.ts';

const BATCH_MS = 20;
const MAX_BATCH = 200;

/** The grant names another runner, or none. This runner may write nothing more. */
export class Superseded extends Error {}

type Step = (tx: Transaction) => void;

/** A step that throws would throw at each later try, and keep the rest of its batch from ever being written. */
function takeStep(tx: Transaction, step: Step): void {
  try {
    step(tx);
  } catch (error) {
    const { message, hint } = reportError(error);
    tx.warn(`One of the task's events was not recorded: ${message} ${hint}`);
  }
}

/** The runner's one way to its task: it gathers events into batches, and checks at each write that it is the owner. */
export class TaskWriter {
  readonly ref: TaskRef;
  readonly token: string;
  /** The keys that are kept out of everything that is written. */
  secrets: readonly string[] = [];
  /** Called when a batch cannot be written. */
  onFault: (error: unknown) => void = () => {};
  #batch: Step[] = [];
  #timer?: NodeJS.Timeout;

  constructor(ref: TaskRef, token: string) {
    this.ref = ref;
    this.token = token;
  }

  /** The grant as it stands, without the lock. */
  peek(): Grant {
    return this.#owned(openGrant(this.ref.home, this.ref.id).data);
  }

  /** Writes the gathered events, and with them this change. If that fails, the events wait for the next change. */
  change<T>(work: (tx: Transaction) => T): T {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // Ownership is checked before the lock too, so that a deleted task is not made anew.
    this.ref.root = this.peek().root;
    const batch = this.#batch.splice(0);
    try {
      return changeTaskSync(this.ref, (tx) => {
        this.#owned(tx.grant);
        for (const step of batch) takeStep(tx, step);
        return work(tx);
      });
    } catch (error) {
      this.#batch = [...batch, ...this.#batch];
      throw error;
    }
  }

  /** Makes a change with the next batch. */
  later(step: Step): void {
    if (this.#batch.push(step) % MAX_BATCH === 0) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  flush(): void {
    try {
      this.change(() => {});
    } catch (error) {
      debug('runner', `a batch of events was not written: ${messageOf(error)}`);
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
