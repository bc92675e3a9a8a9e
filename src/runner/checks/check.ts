import type { DispatchError } from '../../core/errors.ts';
import type { Prepared } from '../prepare.ts';
import type { TaskWriter } from '../task-writer.ts';

/** A result that will not do. */
export interface CheckFailure {
  /** What the worker is told, so that it can mend the result. */
  feedback: string;
  /** How often the worker is told before the task fails. */
  tries: number;
  /** What the task fails with once the worker has had its tries. */
  error: DispatchError;
}

export interface CheckContext {
  writer: TaskWriter;
  prepared: Prepared;
  /** Reports a process that the check has started, so that it ends with the task. */
  spawned(pid: number): void;
  /** Aborts when the task is stopped. What a check returns after that is ignored. */
  stopped: AbortSignal;
}

/** A test of a worker's result after its last turn. A task that does not ask for the check passes it. */
export interface Check {
  /** The key under which the grant counts the worker's tries. It is stored, so it never changes. */
  name: string;
  run(context: CheckContext): Promise<CheckFailure | undefined>;
}
