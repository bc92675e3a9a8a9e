import { setTimeout as sleep } from 'node:timers/promises';
import { loadConfig } from '../../config/load.ts';
import { DEFAULTS } from '../../config/schema.ts';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { sweepLeases } from '../../sandbox/leases.ts';
import { type Grant, openGrant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import {
  addToIndex,
  namesInIndex,
  readTickets,
  removeFromIndex,
  type Ticket,
  withQueueLock,
  writeTicket,
} from '../../store/queue-index.ts';
import type { Transaction } from '../../store/transaction.ts';
import { debug, logFault, reportError } from '../../system/log.ts';
import type { Env } from '../../system/project-paths.ts';
import type { Backend } from '../backends/backend.ts';
import { backendOf, reviveBackends } from '../backends/backends.ts';
import { changeTask } from '../lifecycle/change.ts';
import { reapedGrant } from '../lifecycle/state.ts';
import { markFailed, markQueued, markRunning, type StatusDetail } from '../lifecycle/status.ts';
import { carryEnv, missingVariables, restoreEnv } from './carried-env.ts';
import { type DependencyStatus, dependencyFailed, dependencyStatus, isLost } from './dependencies.ts';

/** Puts a task to work on its inbox, now or when its turn comes. `lender` is the task whose worker asks. */
export type Wake = (tx: Transaction, detail?: StatusDetail, lender?: string) => void;

const holdsSlot = ({ runner, status }: Grant) => runner && (status === 'running' || status === 'input_required');

const isLockTimeout = (error: unknown) => error instanceof DispatchError && error.code === 'conflict';

/** Logs a fault of the queue. A lock that is held is ordinary, and shows only under `--debug`. */
function noteFault(what: string, error: unknown, env: Env): void {
  if (isLockTimeout(error)) debug(what, messageOf(error));
  else logFault(what, error, env);
}

/** One look at the queue of a user, under its lock. */
class Queue {
  readonly #home: string;
  readonly #env: Env;
  readonly #patienceMs?: number;
  /** The tasks that have a slot, each with the task whose slot it may borrow. */
  readonly #slots = new Map<string, string | undefined>();
  readonly #statuses = new Map<string, DependencyStatus>();
  /** The tasks that were started, and whose backends have yet to send them. */
  readonly #unsent: [Backend, TaskRef][] = [];
  #tickets: Ticket[] = [];
  /** An earlier task waits for a slot, so no later one may take it. */
  #blocked = false;
  gaveTicket = false;

  /** `patienceMs` is how long to wait for a task's lock. A task whose lock stays held is left to the next look. */
  constructor(home: string, env: Env, patienceMs?: number) {
    this.#patienceMs = patienceMs;
    this.#home = home;
    this.#env = env;
  }

  /** Reads the queue. Then starts what can start, in order of arrival, and fails what has lost a dependency. */
  async drain(): Promise<void> {
    await this.#read();
    for (let before = -1; before !== this.#tickets.length; ) {
      before = this.#tickets.length;
      this.#blocked = false;
      const staying: Ticket[] = [];
      for (const ticket of this.#tickets) {
        if (await this.#consider(ticket)) staying.push(ticket);
        else removeFromIndex(this.#home, 'waiting', ticket.name);
      }
      this.#tickets = staying;
    }
    await this.send();
  }

  /** Has the backends send the tasks that were started. Those tasks are stored, so a fault here fails no call. */
  async send(): Promise<void> {
    for (const [backend, ref] of this.#unsent.splice(0)) await logged(() => backend.send(ref, this.#env), this.#env);
  }

  readonly wake: Wake = (tx, detail = {}, lender) => {
    const { grant, ref } = tx;
    if (holdsSlot(grant)) return markRunning(tx, detail);
    const { lost, ready } = this.#dependencies(grant.awaiting);
    if (ready && this.#hasRoom(grant, this.#env, lender)) return this.#start(tx, this.#env, lender, detail);
    if (this.#tickets.length >= LIMITS.queuedTasks) {
      const message = `${this.#tickets.length} tasks are queued, which is the limit.`;
      throw new DispatchError('limit_exceeded', message, 'Wait for some to finish, or cancel some.');
    }
    markQueued(tx, detail);
    if (lost) return this.#fail(tx, dependencyFailed(lost, this.#status(lost)), this.#env);
    const { agents } = loadConfig({ ...ref, project: grant.project }, this.#env);
    const ticket = writeTicket(
      this.#home,
      { id: ref.id, sponsor: lender, after: grant.awaiting },
      this.#tickets.at(-1),
    );
    grant.queued = { ticket, env: carryEnv(ref.id, this.#env, agents) };
    this.gaveTicket = true;
    debug('queue', `task ${ref.id} waits for ${ready ? 'a slot' : grant.awaiting.join(', ')}`);
  };

  async #read(): Promise<void> {
    for (const id of namesInIndex(this.#home, 'running')) {
      const grant = await this.#grant(id);
      if (grant === 'unreadable') continue;
      if (grant && holdsSlot(grant)) this.#slots.set(id, grant.sponsor);
      else removeFromIndex(this.#home, 'running', id);
    }
    this.#tickets = readTickets(this.#home);
    for (const { id } of this.#tickets) this.#statuses.set(id, 'queued');
    this.#lendToDependencies();
  }

  /**
   * A child's dependencies may borrow the parent's slot. Otherwise a parent that waits for the child would deadlock.
   */
  #lendToDependencies(): void {
    const hasLender = ({ sponsor }: Ticket) => sponsor !== undefined && this.#slots.has(sponsor);
    const byId = new Map(this.#tickets.map((ticket) => [ticket.id, ticket]));
    const borrowers = this.#tickets.filter(hasLender);
    for (const { sponsor, after } of borrowers) {
      for (const earlier of after.map((id) => byId.get(id))) {
        if (earlier && !hasLender(earlier)) borrowers.push(Object.assign(earlier, { sponsor }));
      }
    }
  }

  async #grant(id: string): Promise<Grant | 'unreadable' | undefined> {
    try {
      const root = openGrant(this.#home, id).data?.root;
      return root === undefined ? undefined : await reapedGrant({ id, home: this.#home, root }, this.#patienceMs);
    } catch (error) {
      // A task of a newer format is left to the version that wrote it, and a passing fault to the next look.
      debug('queue', `task ${id} was passed over: ${messageOf(error)}`);
      return 'unreadable';
    }
  }

  #status(id: string): DependencyStatus {
    const status = this.#slots.has(id) ? 'running' : (this.#statuses.get(id) ?? dependencyStatus(this.#home, id));
    this.#statuses.set(id, status);
    return status;
  }

  /** The first of a task's dependencies that will not complete, and whether all of them have completed. */
  #dependencies(ids: readonly string[]): { lost?: string; ready: boolean } {
    return {
      lost: ids.find((id) => isLost(this.#status(id))),
      ready: ids.every((id) => this.#status(id) === 'completed'),
    };
  }

  /** A worker that has dispatched lends its slot to one task at a time, so that waiting for it cannot deadlock. */
  #mayBorrow(lender?: string): boolean {
    return lender !== undefined && this.#slots.has(lender) && ![...this.#slots.values()].includes(lender);
  }

  #hasRoom(grant: Grant, env: Env, lender?: string): boolean {
    if (!backendOf(grant).runsHere || this.#mayBorrow(lender)) return true;
    const lenders = new Set(this.#slots.values());
    const taken = [...this.#slots.keys()].filter((id) => !lenders.has(id)).length;
    this.#blocked ||= taken > 0 && taken >= this.#limit(grant, env);
    return !this.#blocked;
  }

  #limit({ root, project }: Grant, env: Env): number {
    try {
      return loadConfig({ home: this.#home, root, project }, env).max_concurrent;
    } catch {
      // The task's runner reports the broken config.
      return DEFAULTS.max_concurrent;
    }
  }

  #start(tx: Transaction, env: Env, lender?: string, detail: StatusDetail = {}): void {
    const { grant, ref } = tx;
    const backend = backendOf(grant);
    if (backend.runsHere) addToIndex(this.#home, 'running', ref.id);
    backend.start(tx, env, detail);
    [grant.awaiting, grant.sponsor] = [[], lender];
    tx.afterwards(() => {
      if (backend.runsHere) this.#slots.set(ref.id, lender);
      this.#unsent.push([backend, ref]);
    });
  }

  #fail(tx: Transaction, error: unknown, env: Env): void {
    markFailed(tx, reportError(error, this.#env), env);
    tx.afterwards(() => this.#statuses.set(tx.ref.id, 'failed'));
  }

  /** Starts or fails a ticket's task, if its time has come. True where the task stays in the queue. */
  async #consider({ name, id, sponsor, after }: Ticket): Promise<boolean> {
    const { lost, ready } = this.#dependencies(after);
    if (!lost && (!ready || (this.#blocked && !this.#mayBorrow(sponsor)))) return true;
    const grant = await this.#grant(id);
    if (grant === 'unreadable') return true;
    if (grant?.status !== 'queued' || grant.queued?.ticket !== name) {
      this.#statuses.delete(id);
      return false;
    }
    const { env, missing } = restoreEnv(id, grant.queued.env, this.#env);
    if (!lost && !this.#hasRoom(grant, env, sponsor)) return true;
    const whileQueued = (change: (tx: Transaction) => void) =>
      changeTask({ id, home: this.#home, root: grant.root }, (tx) => tx.grant.status === 'queued' && change(tx), {
        patienceMs: this.#patienceMs,
      });
    const start = (tx: Transaction) => {
      if (lost) return this.#fail(tx, dependencyFailed(lost, this.#status(lost)), env);
      if (missing.length && !tx.grant.runner && backendOf(grant).runsHere) tx.warn(missingVariables(missing));
      this.#start(tx, env, sponsor);
    };
    try {
      // A task whose project is gone or cannot be written fails, so that it does not hold up the others.
      await whileQueued(start).catch((error) =>
        isLockTimeout(error) ? Promise.reject(error) : whileQueued((tx) => this.#fail(tx, error, env)),
      );
      return false;
    } catch (error) {
      noteFault(`task ${id} stays queued`, error, this.#env);
      return true;
    }
  }
}

/** Moves the queue for other tasks' sake. A fault harms no task of this caller, and the tickets stay for the next. */
async function logged(move: () => Promise<unknown>, env: Env): Promise<void> {
  try {
    await move();
  } catch (error) {
    noteFault('the queue was not moved', error, env);
  }
}

/** Runs a change that may wake a task. Tasks that came earlier get their slots first. */
export function withQueue<T>(home: string, env: Env, work: (wake: Wake) => Promise<T>): Promise<T> {
  return withQueueLock(home, async () => {
    const queue = new Queue(home, env);
    await queue.drain();
    const result = await work(queue.wake);
    await queue.send();
    // A runner that ended meanwhile saw no ticket, and passed its slot to nobody.
    if (queue.gaveTicket) await logged(() => new Queue(home, env).drain(), env);
    return result;
  });
}

/** Gives free slots to queued tasks, after it has taken back what a killed command left. It never fails. */
export async function advanceQueue(home: string, env: Env, patienceMs?: number): Promise<void> {
  await sweepLeases(home, env);
  const drain = () => new Queue(home, env, patienceMs).drain();
  return logged(async () => namesInIndex(home, 'waiting').length && withQueueLock(home, drain, patienceMs), env);
}

const NUDGE_EVERY_MS = 1500;
/** A reader's patience with one lock. Whoever holds it for longer is at work on the queue or on that task. */
const NUDGE_PATIENCE_MS = 200;
/** A reader waits this long for its nudge, which then goes on without it. */
const NUDGE_WAIT_MS = 1000;
const nudged = new Map<string, number>();

/**
 * After a reboot no runner and no watchdog is left to move the queue, so whoever looks at tasks does, now and then.
 * It never fails, so a reader that cannot wait need not.
 */
export async function nudgeQueue(home: string, env: Env): Promise<void> {
  if (Date.now() - (nudged.get(home) ?? 0) < NUDGE_EVERY_MS) return;
  nudged.set(home, Date.now());
  const moving = logged(() => reviveBackends(home, env), env).then(() => advanceQueue(home, env, NUDGE_PATIENCE_MS));
  await Promise.race([moving, sleep(NUDGE_WAIT_MS, undefined, { ref: false })]);
}
