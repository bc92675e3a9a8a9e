import { DispatchError } from '../core/errors.ts';
import { remaining, spend } from '../tasks/lifecycle/limits.ts';
import type { Prepared } from './prepare.ts';
import type { TaskWriter } from './task-writer.ts';

/** `checking` is the time of the checks, which have limits of their own. */
type State = 'working' | 'waiting' | 'checking' | 'off';

/** How often working time is stored, which bounds what is forgotten when a pool worker is killed. */
const STORE_EVERY_MS = 5000;

/** Seconds on a steady clock. `performance` would load a dozen of Node's modules at each task's start. */
const now = () => process.uptime();

/** The time limits of one attempt. While a question is open, only the limit on waiting runs. */
export class Clocks {
  readonly #writer: TaskWriter;
  readonly #prepared: Prepared;
  readonly #onExpiry: (cause: DispatchError | 'park') => void;
  #timers: NodeJS.Timeout[] = [];
  #idle?: NodeJS.Timeout;
  #state: State = 'off';
  /** What is left of the task's `timeout_seconds`, as of `#since`. */
  #secondsLeft?: number;
  #since = 0;

  constructor(writer: TaskWriter, prepared: Prepared, onExpiry: (cause: DispatchError | 'park') => void) {
    this.#writer = writer;
    this.#prepared = prepared;
    this.#onExpiry = onExpiry;
    this.#secondsLeft = remaining(prepared.grant).seconds;
  }

  /** The agent printed something. */
  touch(): void {
    this.#idle?.refresh();
  }

  /** Takes up the limit that a resume has renewed while the agent was kept warm. */
  renew(): void {
    this.#secondsLeft = remaining(this.#writer.peek()).seconds;
  }

  set(state: State): void {
    if (state === this.#state) return;
    const wasWorking = this.#state === 'working';
    for (const timer of this.#timers.splice(0)) clearTimeout(timer);
    this.#idle = undefined;
    this.#state = state;
    if (state === 'waiting') this.#after(this.#prepared.config.question_timeout_seconds, () => 'park');
    if (state === 'working') this.#startWork();
    if (wasWorking) this.#storeWork();
  }

  #startWork(): void {
    const { grant, config } = this.#prepared;
    this.#since = now();
    if (this.#secondsLeft !== undefined) {
      const message = `The task ran for its limit of ${grant.timeout_seconds} seconds.`;
      this.#after(
        this.#secondsLeft,
        () => new DispatchError('timeout', message, 'Call resume to give it as long again.'),
      );
      this.#timers.push(setInterval(() => this.#storeWork(), STORE_EVERY_MS));
    }
    const idleSeconds = grant.options.idle_timeout_seconds ?? config.idle_timeout_seconds;
    if (idleSeconds) {
      const message = `The agent printed nothing for ${idleSeconds} seconds.`;
      const hint = 'Call resume. If its commands are silent for that long, raise idle_timeout_seconds.';
      this.#idle = this.#after(idleSeconds, () => new DispatchError('idle_timeout', message, hint));
    }
  }

  #storeWork(): void {
    if (this.#secondsLeft === undefined) return;
    const worked = now() - this.#since;
    this.#since += worked;
    this.#secondsLeft -= worked;
    this.#writer.later((tx) => spend(tx, 'seconds', worked));
  }

  #after(seconds: number, cause: () => DispatchError | 'park'): NodeJS.Timeout {
    const timer = setTimeout(() => this.#onExpiry(cause()), Math.max(0, seconds * 1000));
    this.#timers.push(timer);
    return timer;
  }
}
