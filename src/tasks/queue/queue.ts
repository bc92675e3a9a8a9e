import { loadConfig } from '../../config/load.ts';
import { DEFAULTS } from '../../config/schema.ts';
import { DispatchError, describeError } from '../../core/errors.ts';
import type { EventOf } from '../../core/events.ts';
import { LIMITS } from '../../core/limits.ts';
import { type Grant, openGrant } from '../../store/grant.ts';
import {
  addToIndex,
  namesInIndex,
  readTickets,
  removeFromIndex,
  type Ticket,
  withQueueLock,
  writeTicket,
} from '../../store/queue-index.ts';
import { changeGrant, type Transaction } from '../../store/transaction.ts';
import type { Env } from '../../system/project-paths.ts';
import { reviveRelays, sendToPool } from '../backends/pool.ts';
import { launch } from '../launch.ts';
import { announce } from '../lifecycle/hooks.ts';
import { changeTask, checkedGrant } from '../lifecycle/state.ts';
import { carryEnv, missingVariables, restoreEnv } from './carried-env.ts';
import { type DependencyStatus, dependencyFailed, dependencyStatus, isLost } from './dependencies.ts';

type Detail = Omit<EventOf<'status'>, 'type' | 'status'>;

/** Puts a task to work on its inbox, now or when its turn comes. `sponsor` is the task whose worker asks. */
export type Wake = (tx: Transaction, detail?: Detail, sponsor?: string) => void;

const holdsSlot = ({ runner, status }: Grant) => runner && (status === 'running' || status === 'input_required');

/** One look at the queue of a user, under its lock. */
class Queue {
  readonly #home: string;
  readonly #env: Env;
  /** The tasks that have a place, each with its sponsor. */
  readonly #placed = new Map<string, string | undefined>();
  readonly #standings = new Map<string, DependencyStatus>();
  #tickets: Ticket[];
  /** An earlier task waits for a place, so no later one may take it. */
  #blocked = false;
  gaveTicket = false;

  constructor(home: string, env: Env) {
    this.#home = home;
    this.#env = env;
    for (const id of namesInIndex(home, 'running')) {
      const grant = this.#grant(id);
      if (grant === 'unreadable') continue;
      if (grant && holdsSlot(grant)) this.#placed.set(id, grant.sponsor);
      else removeFromIndex(home, 'running', id);
    }
    this.#tickets = readTickets(home);
    for (const { id } of this.#tickets) this.#standings.set(id, 'queued');
    this.#sponsorDependencies();
  }

  /** What a child comes after may use the parent's place too, or a parent that waits would hold up all three. */
  #sponsorDependencies(): void {
    const isSponsored = ({ sponsor }: Ticket) => sponsor !== undefined && this.#placed.has(sponsor);
    const byId = new Map(this.#tickets.map((ticket) => [ticket.id, ticket]));
    const sponsored = this.#tickets.filter(isSponsored);
    for (const { sponsor, after } of sponsored) {
      for (const earlier of after.map((id) => byId.get(id))) {
        if (earlier && !isSponsored(earlier)) sponsored.push(Object.assign(earlier, { sponsor }));
      }
    }
  }

  /** Starts what can start, in order of arrival, and fails what has lost a dependency. */
  drain(): void {
    for (let before = -1; before !== this.#tickets.length; ) {
      before = this.#tickets.length;
      this.#blocked = false;
      this.#tickets = this.#tickets.filter((ticket) => {
        const stays = this.#consider(ticket);
        if (!stays) removeFromIndex(this.#home, 'waiting', ticket.name);
        return stays;
      });
    }
  }

  readonly wake: Wake = (tx, detail = {}, sponsor) => {
    const { grant, ref } = tx;
    if (holdsSlot(grant)) return tx.become('running', detail);
    const lost = grant.awaiting.find((id) => isLost(this.#standing(id)));
    const ready = grant.awaiting.every((id) => this.#standing(id) === 'completed');
    if (ready && this.#hasRoom(grant, this.#env, sponsor)) return this.#start(tx, this.#env, sponsor, detail);
    if (this.#tickets.length >= LIMITS.queuedTasks) {
      const message = `${this.#tickets.length} tasks are queued, which is the limit.`;
      throw new DispatchError('limit_exceeded', message, 'Wait for some to finish, or cancel some.');
    }
    tx.become('queued', detail);
    if (lost) return this.#fail(tx, dependencyFailed(lost, this.#standing(lost)), this.#env);
    const { agents } = loadConfig({ ...ref, project: grant.project }, this.#env);
    const ticket = writeTicket(this.#home, { id: ref.id, sponsor, after: grant.awaiting }, this.#tickets.at(-1));
    grant.queued = { ticket, env: carryEnv(ref.id, this.#env, agents) };
    this.gaveTicket = true;
  };

  #grant(id: string): Grant | 'unreadable' | undefined {
    try {
      const root = openGrant(this.#home, id).data?.root;
      return root === undefined ? undefined : checkedGrant({ id, home: this.#home, root });
    } catch {
      // A task of a newer format is left to the version that wrote it, and a passing fault to the next look.
      return 'unreadable';
    }
  }

  #standing(id: string): DependencyStatus {
    const standing = this.#placed.has(id) ? 'running' : (this.#standings.get(id) ?? dependencyStatus(this.#home, id));
    this.#standings.set(id, standing);
    return standing;
  }

  /** A worker that has dispatched lends its place to one task at a time, so that waiting for it cannot deadlock. */
  #mayBorrow(sponsor?: string): boolean {
    return sponsor !== undefined && this.#placed.has(sponsor) && ![...this.#placed.values()].includes(sponsor);
  }

  #hasRoom(grant: Grant, env: Env, sponsor?: string): boolean {
    if (grant.pool || this.#mayBorrow(sponsor)) return true;
    const lenders = new Set(this.#placed.values());
    const taken = [...this.#placed.keys()].filter((id) => !lenders.has(id)).length;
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

  #start(tx: Transaction, env: Env, sponsor?: string, detail: Detail = {}): void {
    const { grant, ref } = tx;
    if (grant.pool) {
      sendToPool(tx, this.#env, detail);
      return;
    }
    addToIndex(this.#home, 'running', ref.id);
    if (!grant.runner) launch(tx, env);
    [grant.awaiting, grant.sponsor] = [[], sponsor];
    tx.become('running', detail);
    this.#placed.set(ref.id, sponsor);
  }

  #fail(tx: Transaction, error: unknown, env: Env): void {
    tx.fail(describeError(error));
    announce(tx, env);
    this.#standings.set(tx.ref.id, 'failed');
  }

  /** True where the task stays in the queue. */
  #consider({ name, id, sponsor, after }: Ticket): boolean {
    const lost = after.find((earlier) => isLost(this.#standing(earlier)));
    const ready = after.every((earlier) => this.#standing(earlier) === 'completed');
    if (!lost && (!ready || (this.#blocked && !this.#mayBorrow(sponsor)))) return true;
    const grant = this.#grant(id);
    if (grant === 'unreadable') return true;
    if (grant?.status !== 'queued' || grant.queued?.ticket !== name) {
      this.#standings.delete(id);
      return false;
    }
    const { env, missing } = restoreEnv(id, grant.queued.env, this.#env);
    if (!lost && !this.#hasRoom(grant, env, sponsor)) return true;
    const ref = { id, home: this.#home, root: grant.root };
    try {
      changeTask(ref, (tx) => {
        if (tx.grant.status !== 'queued') return;
        if (lost) return this.#fail(tx, dependencyFailed(lost, this.#standing(lost)), env);
        if (missing.length && !tx.grant.runner && !tx.grant.pool) tx.warn(missingVariables(missing));
        this.#start(tx, env, sponsor);
      });
    } catch (error) {
      // Its project is gone or cannot be written. That must not hold up the others.
      this.#placed.delete(id);
      this.#standings.set(id, 'failed');
      changeGrant(ref, (stored) => {
        if (stored.status === 'queued') Object.assign(stored, { status: 'failed', error: describeError(error) });
      });
    }
    return false;
  }
}

/** A fault in moving the queue harms no task of this caller. */
function quietly(move: () => void): void {
  try {
    move();
  } catch {
    // The tickets are still there for the next one.
  }
}

/** Runs a change that may wake a task. Those that came earlier get their places first. */
export function withQueue<T>(home: string, env: Env, work: (wake: Wake) => T): T {
  return withQueueLock(home, () => {
    const queue = new Queue(home, env);
    queue.drain();
    const result = work(queue.wake);
    // A runner that ended meanwhile saw no ticket, and passed its place to nobody.
    if (queue.gaveTicket) quietly(() => new Queue(home, env).drain());
    return result;
  });
}

/** Gives free places to queued tasks. */
export function advanceQueue(home: string, env: Env): void {
  quietly(() => namesInIndex(home, 'waiting').length && withQueue(home, env, () => {}));
}

const NUDGE_MS = 1500;
const nudged = new Map<string, number>();

/** After a reboot no runner and no watchdog is left to move the queue, so whoever looks at tasks does, now and then. */
export function nudgeQueue(home: string, env: Env): void {
  if (Date.now() - (nudged.get(home) ?? 0) < NUDGE_MS) return;
  nudged.set(home, Date.now());
  quietly(() => reviveRelays(home, env));
  advanceQueue(home, env);
}
