import type { Config } from '../config/load.ts';
import type { ErrorInfo } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { isFinished } from '../core/status.ts';
import type { Transaction } from '../store/transaction.ts';
import { watchUntil } from '../system/watch.ts';
import { saveContext } from '../tasks/checkpoint.ts';
import { grantWatch } from '../tasks/views/wait.ts';
import { Attempt, type Ending } from './attempt.ts';
import { explain } from './explain.ts';
import { configOf, type Prepared, prepare } from './prepare.ts';
import { recover, withReadyAgents } from './recovery.ts';
import { Superseded, type TaskWriter } from './task-writer.ts';

/** Records how an attempt ended. True where another must follow; otherwise the runner lets go of the task. */
function conclude(tx: Transaction, ending: Ending, failure?: ErrorInfo): boolean {
  const { grant } = tx;
  if (grant.runner) grant.runner.children = [];
  if (isFinished(grant.status)) {
    // Its last turn completed.
  } else if (grant.cancelling) tx.become('cancelled');
  else if (grant.status === 'queued') {
    // A follow-up came, and must wait for a place.
  } else if (grant.status === 'input_required') {
    if (failure) tx.warn(`The agent ended while it waited for the answer: ${failure.message}`);
    tx.afterwards(() => saveContext(tx.ref));
  } else if (ending === 'signal') tx.become('interrupted', { reason: 'The runner was told to end.' });
  else if (failure) tx.fail(failure);
  // An answer or a message came while the agent was closing.
  else return true;
  grant.runner = undefined;
  grant.cancelling = undefined;
  return false;
}

/** Runs a task until it stops or is parked. `signal` ends it early, and leaves it resumable. */
export async function supervise(writer: TaskWriter, signal: AbortSignal): Promise<void> {
  let attempt: Attempt | undefined;
  signal.addEventListener('abort', () => attempt?.stop('signal'));
  writer.onFault = (error) => attempt?.stop({ error });
  process.on('uncaughtException', writer.onFault);
  const isCancelled = () => writer.peek().cancelling;
  for (let delay: number | undefined = 0; delay !== undefined; ) {
    if (delay) await watchUntil([grantWatch(writer.ref)], isCancelled, { timeoutMs: delay * 1000, signal });
    let [config, prepared]: [Config?, Prepared?] = [];
    let ending: Ending;
    try {
      config = configOf(writer);
      prepared = await prepare(writer, config);
      attempt = new Attempt(writer, prepared);
      if (signal.aborted) attempt.stop('signal');
      ending = await attempt.run();
    } catch (error) {
      ending = { error };
    }
    let failure: ErrorInfo | undefined;
    if (typeof ending === 'object') {
      if (ending.error instanceof Superseded) return;
      const cause = writer.clean(await explain(ending.error, prepared), LIMITS.eventTextBytes);
      // No retry mends these, and where the task's folder cannot be written, only a stop can be recorded.
      const mayRecover = !signal.aborted && cause.code !== 'storage_error' && cause.code !== 'invalid_state';
      delay = mayRecover ? writer.change((tx) => config && recover(tx, cause, config)) : undefined;
      if (delay !== undefined) continue;
      failure = config ? await withReadyAgents(cause, config, writer.ref.home, writer.peek().agent) : cause;
    }
    delay = writer.change((tx) => conclude(tx, signal.aborted ? 'signal' : ending, failure)) ? 0 : undefined;
  }
}
