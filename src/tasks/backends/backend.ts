import type { Agent } from '../../agents/registry.ts';
import type { Config } from '../../config/load.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import type { Transaction } from '../../store/transaction.ts';
import type { Env } from '../../system/project-paths.ts';
import type { Caller } from '../caller.ts';
import type { StatusDetail } from '../lifecycle/status.ts';
import type { Resolve } from '../spec/create.ts';
import type { NextAgent } from '../spec/update.ts';

/** Where a task's agent runs. The use cases know a backend only through this interface. */
export interface Backend {
  name: string;
  /** The backend's tasks count against `max_concurrent`, and get their caller's variables. */
  runsHere: boolean;
  canFork: boolean;
  /** Looks up the names in a new run, and refuses what this backend cannot do. */
  resolve: Resolve;
  /** Looks up an agent or alias that is to take a task over. */
  nextAgent(name: string, grant: Grant, config: Config, env: Env): NextAgent;
  /**
   * Refuses a task that could not start, and returns warnings. `agent` is the task's, where it was looked up already.
   */
  checkStart(grant: Grant, config: Config, env: Env, agent?: Agent): string[];
  /** Puts a task to work on its inbox, within the change that the queue makes. */
  start(tx: Transaction, env: Env, detail: StatusDetail): void;
  /** Readies what the inbox has gained for `send`, within the change that added it. */
  post(tx: Transaction): void;
  /** Gets a stored change on its way to the worker. It may be called more than once. */
  send(ref: TaskRef, env: Env): Promise<void>;
  /** Resolves once a new task is in good hands. Otherwise it removes the task and throws. */
  acknowledge(ref: TaskRef, caller: Caller): Promise<void>;
  /** Stops a task, and resolves when its worker has stopped or is known to be out of reach. */
  cancel(ref: TaskRef, env: Env): Promise<void>;
  /** Brings the stored task up to date with its worker. */
  refresh(ref: TaskRef, env: Env): Promise<void>;
}
