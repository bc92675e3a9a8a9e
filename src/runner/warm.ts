import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { namesOn, shelfFolder, shelve, unshelve } from '../store/queue-index.ts';
import { watchUntil } from '../system/watch.ts';
import { grantWatch } from '../tasks/views/wait.ts';
import { prepare, type Setup } from './prepare.ts';
import type { Journal } from './task-writer.ts';

const MAX_WARM = 2;

/** All that an agent's process was started with, and that a follow-up could have changed. */
function startedWith({ settings, config, instructions }: Setup): string {
  return JSON.stringify([{ ...settings, session: undefined }, config, instructions]);
}

function mayStayWarm({ config, grant }: Setup): boolean {
  const { max_turns, max_budget_usd, ephemeral } = grant.options;
  // Agents count these limits for a process, and each resume is promised all of them again.
  return config.keep_warm_seconds > 0 && !max_turns && !max_budget_usd && !ephemeral;
}

/**
 * Keeps a completed task's agent up for a follow-up. Only the newest two stay. True where a follow-up came that this
 * process can serve.
 */
export async function awaitFollowUp(journal: Journal, setup: Setup, signal: AbortSignal): Promise<boolean> {
  const { home, id } = journal.ref;
  if (!mayStayWarm(setup)) return false;
  const name = `${Date.now()}.${id}`;
  shelve(home, 'warm', name);
  for (const older of namesOn(home, 'warm').slice(0, -MAX_WARM)) unshelve(home, 'warm', older);
  const folder = shelfFolder(home, 'warm');
  const look = () => {
    const { status } = journal.peek();
    return status === 'completed' && existsSync(join(folder, name)) ? undefined : status;
  };
  const timeoutMs = setup.config.keep_warm_seconds * 1000;
  try {
    if ((await watchUntil([grantWatch(journal.ref), { folder }], look, { timeoutMs, signal })) !== 'running')
      return false;
  } finally {
    unshelve(home, 'warm', name);
  }
  return startedWith(await prepare(journal)) === startedWith(setup);
}
