// The runner: one detached process for one task. Started as: runner.js HOME TASK_ID, with its token in the environment.
// Without a task of its own, it only moves the queue.

import { spawn } from 'node:child_process';
import { leasesFolder } from '../sandbox/leases.ts';
import { runnerLog } from '../store/layout.ts';
import { indexFolder } from '../store/queue-index.ts';
import { logFault, stderrGoesTo } from '../system/log.ts';
import { packagePath } from '../system/package.ts';
import { identify, type ProcessIdentity } from '../system/processes.ts';

import '../core/quick-start.ts';
import { setImmediate } from 'node:timers/promises';
import { openGrant } from '../store/grant.ts';
import { withTaskLock } from '../store/transaction.ts';
import { killRun, RUN_MARK } from '../system/processes.ts';
import { holdPrompts } from '../system/prompts.ts';
import { advanceQueue } from '../tasks/queue/queue.ts';
import { supervise } from './supervise.ts';
import { Superseded, TaskWriter } from './task-writer.ts';

const [home = '', id] = process.argv.slice(2);
const token = process.env[RUN_MARK];

if (id) stderrGoesTo(runnerLog(home, id));

const ended = new AbortController();
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => ended.abort());

/** The watchdog's script. Its read ends when the runner does, however the runner ends. */
const WATCHDOG = 'read -r line; for due in "$1"/* "$2"/*; do [ -e "$due" ] && shift 2 && exec "$@"; done';

/**
 * A runner that is killed cannot pass its slot on, and there may be no other process to do it. So a sleeping shell
 * waits for its end, and then moves the queue, if any task waits there or a confined command holds a lease. It carries no run's mark, since whoever
 * finds the runner dead ends all that does.
 */
function startWatchdog(): ProcessIdentity | undefined {
  const advance = [process.execPath, packagePath('dist', 'runner.js'), home];
  const child = spawn(
    '/bin/sh',
    ['-c', WATCHDOG, 'dispatch-watchdog', indexFolder(home, 'waiting'), leasesFolder(home), ...advance],
    {
      env: { ...process.env, [RUN_MARK]: undefined },
      detached: true,
      stdio: ['pipe', 'ignore', 'inherit'],
    },
  );
  child.on('error', () => {});
  return child.pid === undefined ? undefined : identify(child.pid);
}

async function run(): Promise<void> {
  // Whoever started this process holds the lock until the grant names it.
  const grant = id ? await withTaskLock({ home, id }, () => openGrant(home, id).data) : null;
  if (!id || !token || grant?.runner?.token !== token) return advanceQueue(home, process.env);
  holdPrompts('worker');
  // Starting a process blocks this one for some milliseconds, so the agent goes first.
  const watching = setImmediate().then(startWatchdog);
  try {
    await supervise(new TaskWriter({ id, home, root: grant.root }, token), ended.signal);
    const watchdog = await watching;
    await advanceQueue(home, process.env);
    killRun({ token, children: watchdog ? [watchdog] : [] });
  } catch (error) {
    // The task could not be written, and holds its slot until this process has gone. The watchdog sees to that.
    await watching;
    if (!(error instanceof Superseded)) logFault('the runner gave up', error);
    killRun({ token, children: [] });
  }
}

run()
  .catch((error) => logFault('the runner failed', error))
  .finally(() => process.exit());
