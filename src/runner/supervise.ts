import type { Config } from '../config/load.ts';
import type { ErrorInfo } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { sweepLeases } from '../sandbox/leases.ts';
import { grantWatch } from '../store/grant.ts';
import { watchUntil } from '../system/watch.ts';
import { endAttempt } from '../tasks/lifecycle/status.ts';
import { Attempt, type Ending } from './attempt.ts';
import { checkTurnsAndBudget } from './meter.ts';
import { configOf, type Prepared, prepare } from './prepare.ts';
import { explain, recover, withReadyAgents } from './recovery.ts';
import { Superseded, type TaskWriter } from './task-writer.ts';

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
      // A killed runner may have left this task's worktree in its private repository.
      await sweepLeases(writer.ref.home, process.env);
      config = configOf(writer);
      prepared = await prepare(writer, config, signal);
      checkTurnsAndBudget(prepared.grant);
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
    delay = writer.change((tx) => endAttempt(tx, { signalled: signal.aborted, failure }, process.env)) ? 0 : undefined;
  }
}
