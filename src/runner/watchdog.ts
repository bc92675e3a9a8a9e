import { spawn } from 'node:child_process';
import { indexFolder } from '../store/queue-index.ts';
import { packagePath } from '../system/package.ts';
import { identify, type ProcessIdentity, RUN_MARK } from '../system/processes.ts';

/** The read ends when the runner does, however it does. */
const SCRIPT = 'read -r line; for ticket in "$1"/*; do [ -e "$ticket" ] && shift && exec "$@"; done';

/**
 * A runner that is killed cannot pass its place on, and there may be no other process to do it. So a sleeping shell
 * waits for its end, and then moves the queue, if any task waits there. It carries no run's mark, since whoever
 * finds the runner dead ends all that does.
 */
export function startWatchdog(home: string): ProcessIdentity | undefined {
  const advance = [process.execPath, packagePath('dist', 'runner.js'), home];
  const child = spawn('/bin/sh', ['-c', SCRIPT, 'dispatch-watchdog', indexFolder(home, 'waiting'), ...advance], {
    env: { ...process.env, [RUN_MARK]: undefined },
    detached: true,
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  child.on('error', () => {});
  return child.pid === undefined ? undefined : identify(child.pid);
}
