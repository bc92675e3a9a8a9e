import { hostname } from 'node:os';
import { DelayedError, type Job, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { type Config, loadUserConfig } from '../config/load.ts';
import { messageOf } from '../core/errors.ts';
import { privateFolder } from '../store/layout.ts';
import { listFolder } from '../system/files.ts';
import { randomHex, sha256 } from '../system/hash.ts';
import { debug } from '../system/log.ts';
import { dispatchHome, type Env } from '../system/project-paths.ts';
import { sourceStack } from '../system/stack.ts';
import { queueAddress } from '../tasks/backends/pool-address.ts';
import { knownAgents } from '../tasks/spec/choose-agent.ts';
import { connect, JOB_PREFIX } from './connection.ts';
import { LeasedTask, type Phase, SUPERSEDED } from './leased-task.ts';
import { claimTask, headKey, workerChannel } from './ledger.ts';
import { signIn, signOut } from './roster.ts';
import { taskKey } from './wire.ts';
import { hasTask, removeWorkspace, workspaceAt } from './workspace.ts';

interface WorkerSettings {
  pool: string;
  name?: string;
  lease_seconds: number;
}

/** Only the user's own settings count: a pool worker has no project. */
function ownConfig(env: Env): Config {
  return loadUserConfig(dispatchHome(env), env);
}

/** Takes the tasks of one pool until it is drained. */
export class PoolWorker {
  readonly name: string;
  phase: Phase = 'working';
  readonly #pool: string;
  readonly #leaseMs: number;
  readonly #env: Env;
  readonly #log: (line: string) => void;
  readonly #redis: Redis;
  readonly #workspaces: string;
  readonly #jobs: Worker;
  readonly #leases = new Map<LeasedTask, string>();
  readonly #visits = new Set<Promise<unknown>>();
  readonly #timers: NodeJS.Timeout[];
  #sweeping: Promise<void> = Promise.resolve();

  static async start(env: Env, settings: WorkerSettings, log: (line: string) => void) {
    const address = queueAddress(ownConfig(env).queue_url);
    const redis = await connect(address, true);
    const listener = await connect(address, true);
    const workspaces = privateFolder(dispatchHome(env), 'pools', address.digest, settings.pool);
    const worker = new PoolWorker(redis, workspaces, env, settings, log);
    redis.on('ready', () => log(`The queue at ${address.shown} is back.`));
    listener.on('message', (_channel, key) => worker.#hear(key));
    await listener.subscribe(workerChannel(settings.pool, worker.name));
    await worker.#beat();
    worker.#sweep();
    worker.#jobs.run().catch(worker.#complain);
    return { worker, queue: address.shown };
  }

  private constructor(
    redis: Redis,
    workspaces: string,
    env: Env,
    settings: WorkerSettings,
    log: (line: string) => void,
  ) {
    [this.#redis, this.#workspaces, this.#env, this.#log, this.#pool] = [redis, workspaces, env, log, settings.pool];
    // The name is the same after a restart, so that follow-ups still find the conversations in this home.
    this.name = settings.name ?? `${hostname().slice(0, 60)}-${sha256(dispatchHome(env)).slice(0, 4)}`;
    this.#leaseMs = Math.round(settings.lease_seconds * 1000);
    this.#jobs = new Worker(settings.pool, (job, token) => this.#take(job, token), {
      connection: redis,
      prefix: JOB_PREFIX,
      autorun: false,
      concurrency: ownConfig(env).max_concurrent,
      lockDuration: this.#leaseMs,
      stalledInterval: this.#leaseMs,
      runRetryDelay: 1000,
      // The ledger counts the pool workers that a task has lost, and tells the sender.
      maxStalledCount: 1000,
    });
    this.#jobs.on('error', this.#complain).on('failed', (_job, error) => this.#complain(error));
    this.#timers = [
      setInterval(() => this.#beat().catch(this.#complain), this.#leaseMs / 3),
      setInterval(() => this.#sweep(), Math.max(60_000, this.#leaseMs)),
    ];
  }

  /** Takes no more tasks, and resolves when those at hand rest. */
  async drain(): Promise<void> {
    this.#enter('draining');
    void this.#beat().catch(this.#complain);
    const closing = this.#jobs.close();
    while (this.#visits.size) await Promise.allSettled(this.#visits);
    for (const timer of this.#timers) clearInterval(timer);
    if (this.#redis.status !== 'ready') return;
    await Promise.all([closing, this.#sweeping, signOut(this.#redis, { pool: this.#pool, name: this.name })]);
  }

  /** Stops the tasks at hand, and hands them back with a checkpoint. */
  leave(): void {
    this.#enter('leaving');
  }

  #enter(phase: Phase): void {
    this.phase = phase;
    for (const leased of this.#leases.keys()) leased.nudge();
  }

  #lastComplaint = '';
  /** An outage repeats its error several times a second. */
  readonly #complain = (error: unknown): void => {
    const message = messageOf(error);
    debug('pool', sourceStack(error));
    if (message !== this.#lastComplaint) this.#log(message);
    this.#lastComplaint = message;
  };

  async #beat(): Promise<void> {
    if (this.#redis.status !== 'ready') return;
    const config = ownConfig(this.#env);
    const agents = knownAgents(config, this.#env).flatMap(({ name, program }) => (program ? [name] : []));
    const load = { tasks: this.#leases.size, places: this.#jobs.concurrency, draining: this.phase !== 'working' };
    const presence = { name: this.name, pool: this.#pool, agents, max_permission: config.max_permission, ...load };
    await signIn(this.#redis, presence, this.#leaseMs);
  }

  /** A message has come for a task that this pool worker has, or had last. */
  #hear(key: string): void {
    const leasedTasks = [...this.#leases].filter(([, leasedKey]) => leasedKey === key);
    for (const [leased] of leasedTasks) leased.nudge();
    if (!leasedTasks.length && taskKey.safeParse(key).success) this.#visit(key).catch(this.#complain);
  }

  /** A job lasts until its task needs nobody, so one is always there to notice a lease that has run out. */
  async #take(job: Job, token?: string): Promise<void> {
    const key = taskKey.safeParse(job.data?.key).data;
    const waitMs = key ? await this.#visit(key) : 0;
    if (!waitMs) return;
    await job.moveToDelayed(Date.now() + waitMs, token);
    throw new DelayedError();
  }

  #visit(key: string): Promise<number> {
    const visit = this.#attendWhileNeeded(key).finally(() => this.#visits.delete(visit));
    this.#visits.add(visit);
    return visit;
  }

  /** Gives 0 where the task needs nobody, or else when to look again. */
  async #attendWhileNeeded(key: string): Promise<number> {
    while (this.phase === 'working') {
      const born = Number(await this.#redis.hget(headKey(key), 'born')) || 0;
      const kept = hasTask(workspaceAt(this.#workspaces, key, born, this.#env)) ? born : 0;
      const claim = await claimTask(
        this.#redis,
        { key, token: randomHex(12), leaseMs: this.#leaseMs },
        this.name,
        kept,
      );
      if (typeof claim === 'number') return claim;
      const leased = new LeasedTask(
        this.#redis,
        claim,
        workspaceAt(this.#workspaces, key, claim.born, this.#env),
        this,
      );
      const [id] = key.split('-');
      this.#log(`${id}: taken`);
      this.#leases.set(leased, key);
      const ending = await leased.run().finally(() => this.#leases.delete(leased));
      this.#log(`${id}: ${ending}`);
      if (ending === SUPERSEDED) this.#sweep();
    }
    return 1;
  }

  /** Ends and removes what this home has of tasks that went on elsewhere, or that the queue has forgotten. */
  #sweep(): void {
    const sweep = async () => {
      for (const name of listFolder(this.#workspaces)) {
        const [, key, born] = /^(.+)-(\d+)$/.exec(name) ?? [];
        if (!key || (await this.#redis.hget(headKey(key), 'born')) === born) continue;
        await removeWorkspace(workspaceAt(this.#workspaces, key, Number(born), this.#env)).catch(this.#complain);
      }
    };
    this.#sweeping = this.#sweeping.then(sweep).catch(this.#complain);
  }
}
