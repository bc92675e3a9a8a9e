import { existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Redis } from 'ioredis';
import { DispatchError, describeError, type ErrorInfo } from '../core/errors.ts';
import { isBusy, isFinished } from '../core/status.ts';
import { openGrant } from '../store/grant.ts';
import { runtimeFolder, type TaskRef } from '../store/layout.ts';
import { changeGrant, withTaskLock } from '../store/transaction.ts';
import { logFault, reportError } from '../system/log.ts';
import { watchUntil } from '../system/watch.ts';
import type { QueueAddress } from '../tasks/backends/pool-address.ts';
import { markedTasks, marksFolder, openRelay, relayFolder, withRelayLock } from '../tasks/backends/relay.ts';
import { changeTask } from '../tasks/lifecycle/change.ts';
import { markFailed } from '../tasks/lifecycle/status.ts';
import { advanceQueue } from '../tasks/queue/queue.ts';
import { answers, connect, unreachable } from './connection.ts';
import { headKey, readReports } from './ledger.ts';
import { mirrorReports } from './mirror.ts';
import { isPoolTask, type PoolTask, sendMessages, submit } from './send.ts';

/** Reports are announced, so this is only for an announcement that was lost, and for a lease that ran out. */
const POLL_MS = 5000;
const RECONNECT_MS = 1000;
const LOST = new DispatchError(
  'storage_error',
  'The queue no longer has this task: it expired, or Redis lost data.',
  'Call resume to send it anew, from what has come back so far.',
);

/** Carries one user's tasks to one queue and back. All its state is in the grants, so its death loses nothing. */
export class Relay {
  readonly #home: string;
  readonly #address: QueueAddress;
  #link?: { redis: Redis; listener: Redis };
  /** For each task: its mark and the time at the last look, and the channel that is listened to for it. */
  readonly #looks = new Map<string, { mark?: number; at: number; channel?: string }>();
  readonly #announced = new Set<string>();
  #nudge = new AbortController();

  constructor(home: string, address: QueueAddress) {
    this.#home = home;
    this.#address = address;
  }

  /** Ends when no task needs it, or when the queue refuses the password that it was started with. */
  async run(): Promise<void> {
    const [home, queue] = [this.#home, this.#address.digest];
    for (let isFirst = true; ; isFirst = false) {
      const fault = await this.#round();
      const isDone = await withRelayLock(home, queue, () => {
        const document = openRelay(home, queue);
        if (document.data?.pid !== process.pid) return true;
        if (fault?.code === 'auth' || !markedTasks(home, queue).length) {
          rmSync(join(relayFolder(home, queue), 'relay.json'));
          return true;
        }
        document.data.caught_up = true;
        if (isFirst) document.write();
        return false;
      });
      if (isDone) return;
      const hasNews = () => (!fault && this.#due().length ? true : undefined);
      const limits = { timeoutMs: fault ? RECONNECT_MS : POLL_MS, signal: this.#nudge.signal };
      await watchUntil([{ folder: marksFolder(home, queue) }], hasNews, limits);
      this.#nudge = new AbortController();
    }
  }

  #markPath = (id: string) => join(marksFolder(this.#home, this.#address.digest), id);
  #markOf = (id: string) => statSync(this.#markPath(id), { throwIfNoEntry: false })?.ctimeMs;

  #due(): string[] {
    return markedTasks(this.#home, this.#address.digest).filter((id) => {
      const look = this.#looks.get(id);
      if (!look || Date.now() - look.at >= POLL_MS) return true;
      return this.#announced.has(look.channel ?? '') || look.mark !== this.#markOf(id);
    });
  }

  async #connected() {
    if (this.#link?.listener.status === 'ready' && (await answers(this.#link.redis))) return this.#link;
    this.#hangUp();
    const redis = await connect(this.#address);
    const listener = await connect(this.#address).catch((error) => {
      redis.disconnect();
      throw error;
    });
    listener.on('message', (channel) => {
      this.#announced.add(channel);
      this.#nudge.abort();
    });
    this.#link = { redis, listener };
    return this.#link;
  }

  #hangUp(): void {
    this.#link?.redis.disconnect();
    this.#link?.listener.disconnect();
    this.#link = undefined;
    this.#looks.clear();
  }

  /** Gives the reason where the queue cannot be used. */
  async #round(): Promise<ErrorInfo | undefined> {
    try {
      const { redis, listener } = await this.#connected();
      for (const id of this.#due()) await this.#look(redis, listener, id);
      return undefined;
    } catch (error) {
      const fault = describeError(error instanceof DispatchError ? error : unreachable(this.#address, error));
      this.#hangUp();
      for (const id of markedTasks(this.#home, this.#address.digest)) await this.#noteFault(id, fault, false);
      return fault;
    } finally {
      await advanceQueue(this.#home, process.env);
    }
  }

  /** The task as it stands. Its mark is dropped, under the task's lock, where it has no more need of the relay. */
  async #read(id: string, isDone: (grant: PoolTask) => boolean): Promise<PoolTask | undefined> {
    const read = () => {
      const grant = openGrant(this.#home, id).data;
      if (isPoolTask(grant) && !isDone(grant)) return grant;
      rmSync(this.#markPath(id), { force: true });
      return undefined;
    };
    // Whoever marks a task holds its lock until the change is written. A task that was removed has no lock to take.
    const isThere = existsSync(runtimeFolder(this.#home, id));
    return isThere ? withTaskLock({ home: this.#home, id }, read) : read();
  }

  async #look(redis: Redis, listener: Redis, id: string): Promise<void> {
    const look = { ...this.#looks.get(id), mark: this.#markOf(id), at: Date.now() };
    this.#looks.set(id, look);
    try {
      // Until a pool worker is known to have let go, it may still report.
      let isQuiet = false;
      const isDone = ({ status, pool: { trip: submission, outbox } }: PoolTask) =>
        !isBusy(status) && (!submission || (isQuiet && !outbox.length && submission.seen >= submission.sent));
      for (let grant = await this.#read(id, isDone), more = true; grant; grant = await this.#read(id, isDone)) {
        if (!more) return;
        const channel = grant.pool.trip && headKey(grant.pool.trip.key);
        if (channel && channel !== look.channel) await listener.subscribe(channel);
        look.channel = channel;
        this.#announced.delete(channel ?? '');
        const ref = { id, home: this.#home, root: grant.root };
        ({ more, isQuiet } = await this.#step(redis, ref, grant));
        if (grant.pool.fault)
          await withTaskLock(ref, () =>
            changeGrant(ref, ({ pool }) => Object.assign(pool ?? {}, { fault: undefined })),
          );
      }
      this.#looks.delete(id);
      if (look.channel) await listener.unsubscribe(look.channel);
    } catch (error) {
      if (redis.status !== 'ready' || listener.status !== 'ready' || /timed out/.test(String(error))) throw error;
      await this.#noteFault(id, reportError(error), true);
    }
  }

  async #step(redis: Redis, ref: TaskRef, grant: PoolTask): Promise<{ more: boolean; isQuiet: boolean }> {
    const { trip: submission, outbox } = grant.pool;
    const news = submission && (await readReports(redis, submission.key, submission.mirrored));
    const isLost =
      submission && news && (!news.exists || news.messages < submission.sent || news.total < submission.mirrored);
    const wantsMore = outbox.length > 0 && isBusy(grant.status);
    if (!submission || !news || (wantsMore && (isLost || grant.worktree.state === 'discarded'))) {
      await submit(redis, ref, grant);
    } else if (isLost) {
      await changeTask(ref, (tx) => {
        // A message that came meanwhile sends the task anew.
        if (!tx.grant.pool || tx.grant.pool.outbox.length !== outbox.length) return;
        Object.assign(tx.grant.pool, { outbox: [], trip: { ...submission, seen: submission.sent } });
        if (isBusy(tx.grant.status)) markFailed(tx, describeError(LOST), process.env);
      });
      return { more: false, isQuiet: true };
    } else if (outbox.length) await sendMessages(redis, ref, grant.pool, submission);
    else {
      if (news.texts.length) await mirrorReports(redis, ref, grant, submission, news);
      const more = submission.mirrored + news.texts.length < news.total;
      return { more, isQuiet: !more && !news.held };
    }
    return { more: true, isQuiet: false };
  }

  /** A task that was never sent fails, since its caller waits to hear. Any other says why it stands still. */
  async #noteFault(id: string, fault: ErrorInfo, isItsOwn: boolean): Promise<void> {
    try {
      const grant = await this.#read(id, ({ status, pool }) => !pool.trip && isFinished(status));
      if (!grant) return;
      const fails = !grant.pool.trip && (isItsOwn || !grant.after);
      if (!fails && grant.pool.fault === fault.message) return;
      await changeTask({ id, home: this.#home, root: grant.root }, (tx) => {
        if (!fails) Object.assign(tx.grant.pool ?? {}, { fault: fault.message });
        else if (isBusy(tx.grant.status)) {
          markFailed(tx, fault, process.env);
          rmSync(this.#markPath(id), { force: true });
        }
      });
    } catch (error) {
      logFault(`task ${id}`, error);
    }
  }
}
