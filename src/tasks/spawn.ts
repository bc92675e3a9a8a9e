import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { runnerLog, type TaskRef } from '../store/layout.ts';
import { randomHex } from '../system/hash.ts';
import { debug } from '../system/log.ts';
import { packagePath } from '../system/package.ts';
import { RUN_MARK } from '../system/processes.ts';
import type { Env } from '../system/project-paths.ts';

/** Starts a program of the package for a task, with a session and a mark of its own, so that it outlives the caller. */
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
