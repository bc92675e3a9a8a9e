// The runner: one detached process for one task. Started as: runner.js HOME TASK_ID, with its token in the environment.
// Without a task of its own, it only moves the queue.
import { runnerLog } from '../store/layout.ts';
import { logFault, stderrGoesTo } from '../system/log.ts';

import '../core/quick-start.ts';
import { setImmediate } from 'node:timers/promises';
import { openGrant } from '../store/grant.ts';
import { withTaskLock } from '../store/transaction.ts';
import { killRun, RUN_MARK } from '../system/processes.ts';
import { holdPrompts } from '../system/prompts.ts';
import { advanceQueue } from '../tasks/queue/queue.ts';
import { supervise } from './supervise.ts';
import { Superseded, TaskWriter } from './task-writer.ts';
import { startWatchdog } from './watchdog.ts';

const [home = '', id] = process.argv.slice(2);
const token = process.env[RUN_MARK];

if (id) stderrGoesTo(runnerLog(home, id));

const ended = new AbortController();
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => ended.abort());

async function run(): Promise<void> {
  // Whoever started this process holds the lock until the grant names it.
  const grant = id ? withTaskLock({ home, id }, () => openGrant(home, id).data) : null;
  if (!id || !token || grant?.runner?.token !== token) return advanceQueue(home, process.env);
  holdPrompts('worker');
  // Starting a process blocks this one for some milliseconds, so the agent goes first.
  const watching = setImmediate().then(() => startWatchdog(home));
  try {
    await supervise(new TaskWriter({ id, home, root: grant.root }, token), ended.signal);
    const watchdog = await watching;
    advanceQueue(home, process.env);
    killRun({ token, children: watchdog ? [watchdog] : [] });
  } catch (error) {
    // The task could not be written, and holds its place until this process has gone. The watchdog sees to that.
    await watching;
    if (!(error instanceof Superseded)) logFault('the runner gave up', error);
    killRun({ token, children: [] });
  }
}

run()
  .catch((error) => logFault('the runner failed', error))
  .finally(() => process.exit());
