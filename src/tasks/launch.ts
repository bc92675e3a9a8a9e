import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { DispatchError } from '../core/errors.ts';
import type { TaskRef } from '../store/layout.ts';
import { runnerLog } from '../store/layout.ts';
import type { Transaction } from '../store/transaction.ts';
import { randomHex } from '../system/hash.ts';
import { debug } from '../system/log.ts';
import { packagePath } from '../system/package.ts';
import { identify, RUN_MARK } from '../system/processes.ts';
import type { Env } from '../system/project-paths.ts';

/** Starts one of the package's programs for a task, in a session and with a mark of its own, so that it outlives the caller. */
export function spawnDetached(program: 'runner' | 'hook' | 'relay', { home, id }: TaskRef, env: Env, input?: number) {
  const token = randomHex(12);
  const log = openSync(runnerLog(home, id), 'a', 0o600);
  try {
    const child = spawn(process.execPath, [packagePath('dist', `${program}.js`), home, id], {
      cwd: '/',
      env: { ...env, DISPATCH_HOME: home, [RUN_MARK]: token },
      detached: true,
      stdio: [input ?? 'ignore', 'ignore', log],
    });
    child.on('error', () => {}).unref();
    debug(`task ${id}`, `started ${program} ${child.pid}, which logs to ${runnerLog(home, id)}`);
    return { pid: child.pid, token };
  } finally {
    closeSync(log);
  }
}

/**
 * Starts a task's runner. The runner begins by taking the task's lock, and leaves unless the grant then names it:
 * there is never a second one, and none for a change that did not reach the disk.
 */
export function launch(tx: Transaction, env: Env): void {
  const { pid, token } = spawnDetached('runner', tx.ref, env);
  const runner = pid === undefined ? undefined : identify(pid);
  if (!runner) {
    const hint = 'The system may be out of processes or memory. Try again.';
    throw new DispatchError('limit_exceeded', 'The runner could not be started.', hint, { retryable: true });
  }
  tx.grant.runner = { ...runner, token, children: [] };
}
