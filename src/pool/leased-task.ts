import type { Redis } from 'ioredis';
import { DispatchError, messageOf } from '../core/errors.ts';
import type { TaskEvent } from '../core/events.ts';
import { isBusy, isFinished } from '../core/status.ts';
import { snapshot } from '../git/snapshot.ts';
import { EVENT_LOG, visitEvents } from '../store/event-log.ts';
import { type Grant, grantWatch } from '../store/grant.ts';
import { taskFolder } from '../store/layout.ts';
import { readTaskFile } from '../store/task-files.ts';
import { reportError } from '../system/log.ts';
import { signalProcess } from '../system/processes.ts';
import { watchUntil } from '../system/watch.ts';
import { checkedGrant, readTask } from '../tasks/lifecycle/state.ts';
import { watchedStatus } from '../tasks/views/wait.ts';
import {
  type Claim,
  countMessages,
  type Fields,
  headKey,
  readMessages,
  renewLease,
  Superseded,
  type Write,
  writerFor,
} from './ledger.ts';
import { checkoutAt, packTree } from './packs.ts';
import { savepointOf } from './savepoint.ts';
import { decode, order, POOL_LIMITS, type Report } from './wire.ts';
import { deliver, hasTask, openWorkspace, type PoolWorkspace, removeWorkspace } from './workspace.ts';

const EVENTS_AT_ONCE = 200;
export const SUPERSEDED = 'superseded by another worker';

/**
 * `draining` parks a task that waits for an answer. `leaving` stops one that runs, for another pool worker to continue.
 */
export type Phase = 'working' | 'draining' | 'leaving';

/** A task while this pool worker has its lease: from the claim until the task rests, or another pool worker has it. */
export class LeasedTask {
  readonly #redis: Redis;
  readonly #claim: Claim;
  readonly #workspace: PoolWorkspace;
  readonly #worker: { name: string; phase: Phase };
  readonly #write: Write;
  #nudge = new AbortController();
  #renewal?: NodeJS.Timeout;
  #isSuperseded = false;
  #seen: number;
  #cursor: number;
  #base = '';
  /** What the queue has of the task. */
  readonly #saved = { tree: '', standing: '', at: Date.now() };

  constructor(redis: Redis, claim: Claim, workspace: PoolWorkspace, worker: { name: string; phase: Phase }) {
    [this.#redis, this.#claim, this.#workspace, this.#worker] = [redis, claim, workspace, worker];
    this.#write = writerFor(redis, claim);
    [this.#seen, this.#cursor] = [claim.seen, claim.cursor];
  }

  /** Looks for new messages at once. */
  nudge(): void {
    this.#nudge.abort();
  }

  /** Runs the task, and says how the lease ended. */
  async run(): Promise<string> {
    this.#renewal = setInterval(async () => {
      this.#isSuperseded ||= !(await renewLease(this.#redis, this.#claim).catch(() => true));
      this.nudge();
    }, this.#claim.leaseMs / 3);
    try {
      return await this.#attend().catch((error) => this.#giveUp(error));
    } catch (error) {
      if (error instanceof Superseded) return SUPERSEDED;
      throw error;
    } finally {
      clearInterval(this.#renewal);
    }
  }

  async #attend(): Promise<string> {
    const { key, wasBusy, takeovers } = this.#claim;
    const { ref, caller } = this.#workspace;
    if (takeovers > POOL_LIMITS.takeovers) {
      const message = `${takeovers} workers in a row were lost while they had this task.`;
      throw new DispatchError('agent_crashed', message, "Read the workers' logs, then call resume.");
    }
    const [given, tree] = await this.#redis.hmget(headKey(key), 'order', 'tree');
    const wanted = decode(order, given, 'a task');
    [this.#base, this.#saved.tree] = [wanted.tree, tree ?? wanted.tree];
    if (!hasTask(this.#workspace))
      this.#seen = await openWorkspace(this.#redis, this.#workspace, this.#claim, wanted, this.#worker.name);

    let stopped: number | undefined;
    for (let mustWake = wasBusy; ; mustWake = false) {
      if (this.#isSuperseded) throw new Superseded();
      this.#nudge = new AbortController();
      const messages = await readMessages(this.#redis, key, this.#seen);
      if (mustWake && !messages.length && watchedStatus(caller, ref) === 'interrupted') {
        await deliver(this.#workspace, { kind: 'message' }, mustWake);
      }
      for (const message of messages) {
        // After a cancel, the message that starts the task again is the user's own resume.
        mustWake &&= message.kind !== 'cancel';
        await deliver(this.#workspace, message, mustWake);
      }
      this.#seen += messages.length;

      watchedStatus(caller, ref);
      const { grant } = readTask(ref);
      if (!grant) throw new DispatchError('storage_error', 'The task was removed on its worker.', 'Call resume.');
      const { status, runner } = grant;
      const rests = isFinished(status) || (status === 'input_required' && !runner);
      const { phase } = this.#worker;
      const handsOver = phase === 'leaving' && status === 'interrupted';
      await this.#report(grant, rests, handsOver);
      if (rests) return handsOver ? 'handed back to the pool' : status;
      if (runner && runner.pid !== stopped && (phase === 'leaving' || (phase === 'draining' && !isBusy(status)))) {
        stopped = runner.pid;
        signalProcess(runner.pid, 'SIGTERM');
      }
      await this.#awaitChange(grant);
    }
  }

  #eventsAhead(max: number): TaskEvent[] {
    const events: TaskEvent[] = [];
    visitEvents(taskFolder(this.#workspace.ref), this.#cursor, (event) => events.push(event) < max);
    return events;
  }

  #awaitChange({ status, runner }: Grant): Promise<unknown> {
    const { ref } = this.#workspace;
    const hasChanged = () => {
      const now = checkedGrant(ref);
      return now?.status !== status || now.runner?.pid !== runner?.pid || this.#eventsAhead(1).length > 0 || undefined;
    };
    const watched = [grantWatch(ref), { folder: taskFolder(ref), names: [EVENT_LOG] }];
    return watchUntil(watched, hasChanged, { signal: this.#nudge.signal });
  }

  async #files(): Promise<Fields> {
    const checkout = checkoutAt(this.#workspace.repo, this.#workspace.caller.env);
    const tree = await snapshot(checkout, { earlier: this.#base });
    if (tree === this.#saved.tree) return {};
    const files = await packTree(checkout, tree, this.#base);
    this.#saved.tree = tree;
    return { tree, files };
  }

  #results(): Fields {
    const read = (name: 'output.md' | 'result.json') =>
      readTaskFile(this.#workspace.ref, name, POOL_LIMITS.outputBytes);
    const output = read('output.md');
    const isCut = Buffer.byteLength(output) > POOL_LIMITS.outputBytes - 4;
    const note = isCut ? `\n\n[Cut at the limit of a pool. The worker ${this.#worker.name} has the whole.]` : '';
    return { output: output + note, result: read('result.json') };
  }

  /** Sends the new events. A checkpoint goes with them when the task has moved on, and now and then. */
  async #report(grant: Grant, isLast: boolean, handsOver: boolean): Promise<void> {
    const { status, error, agent, model, permission } = grant;
    const seen = this.#seen;
    let events = this.#eventsAhead(EVENTS_AT_ONCE);
    for (; events.length === EVENTS_AT_ONCE; events = this.#eventsAhead(EVENTS_AT_ONCE)) {
      await this.#send({ seen, events }, { busy: 1 }, false);
    }
    const standing = JSON.stringify([status, seen, grant.questions.length, grant.questions_asked]);
    // The sender reads the plan from the checkpoint, and a step that is ticked there must have its files with it.
    const isDue = events.some(({ type }) => type === 'plan') || Date.now() - this.#saved.at >= this.#claim.leaseMs / 2;
    const fields: Fields = { busy: Number(isBusy(status) || handsOver) };
    if (isLast || isDue || standing !== this.#saved.standing) {
      // A task whose prompt no agent has had yet is best begun afresh.
      const hasBegun = grant.attempts > 0 || grant.background !== undefined;
      if (hasBegun) fields.savepoint = JSON.stringify(savepointOf(this.#workspace.ref, grant, seen));
      // While the agent works, a file may vanish under git, or be too large for a while. The last try counts.
      if (isLast || isDue || !isBusy(status))
        Object.assign(fields, await (isLast ? this.#files() : this.#files().catch(() => ({}))));
      if (isFinished(status)) Object.assign(fields, this.#results());
      Object.assign(this.#saved, { standing, at: Date.now() });
    } else if (!events.length) return;
    const state = handsOver ? undefined : { status, error, agent, model, permission };
    await this.#send({ seen, events, state }, fields, isLast);
  }

  async #send(report: Report, fields: Fields, isLast: boolean): Promise<void> {
    this.#cursor = report.events.at(-1)?.seq ?? this.#cursor;
    if (isLast) clearInterval(this.#renewal);
    await this.#write(report, { ...fields, cursor: this.#cursor }, isLast);
  }

  /** Fails the task for its sender. A resume starts again from the last checkpoint. */
  async #giveUp(cause: unknown): Promise<string> {
    // Redis itself refused, as when it is full. The task stays as it is, and its job is tried again.
    if (cause instanceof Superseded || (cause instanceof Error && cause.name === 'ReplyError')) throw cause;
    const error = reportError(cause);
    await removeWorkspace(this.#workspace);
    const seen = await countMessages(this.#redis, this.#claim.key);
    const events = [{ seq: this.#cursor, at: new Date().toISOString(), type: 'error' as const, ...error }];
    await this.#send({ seen, events, state: { status: 'failed', error } }, { busy: 0 }, true);
    return `failed: ${messageOf(cause)}`;
  }
}
