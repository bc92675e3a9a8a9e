import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { grantWatch } from '../store/grant.ts';
import { addToIndex, indexFolder, namesInIndex, removeFromIndex } from '../store/queue-index.ts';
import { watchUntil } from '../system/watch.ts';
import { configOf, type Prepared, prepare } from './prepare.ts';
import type { TaskWriter } from './task-writer.ts';

const MAX_WARM = 2;

/** All that an attempt was started with, and that a follow-up could have changed. */
function startedWith({ settings, config, instructions, grant }: Prepared): string {
  return JSON.stringify([{ ...settings, session: undefined }, config, instructions, grant.verify]);
}

function mayStayWarm({ config, grant }: Prepared): boolean {
  const { max_turns, max_budget_usd, ephemeral } = grant.options;
  // An agent is told these limits when its process starts, and a resume renews them.
  return config.keep_warm_seconds > 0 && !max_turns && !max_budget_usd && !ephemeral;
}

/**
 * Keeps a completed task's agent up for a follow-up. Only the newest two stay. True where a follow-up came that this
 * process can serve.
 */
export async function awaitFollowUp(writer: TaskWriter, prepared: Prepared, signal: AbortSignal): Promise<boolean> {
  const { home, id } = writer.ref;
  if (!mayStayWarm(prepared)) return false;
  const name = `${Date.now()}.${id}`;
  addToIndex(home, 'warm', name);
  for (const older of namesInIndex(home, 'warm').slice(0, -MAX_WARM)) removeFromIndex(home, 'warm', older);
  const folder = indexFolder(home, 'warm');
  const look = () => {
    const { status } = writer.peek();
    return status === 'completed' && existsSync(join(folder, name)) ? undefined : status;
  };
  const timeoutMs = prepared.config.keep_warm_seconds * 1000;
  try {
    if ((await watchUntil([grantWatch(writer.ref), { folder }], look, { timeoutMs, signal })) !== 'running')
      return false;
  } finally {
    removeFromIndex(home, 'warm', name);
  }
  const config = configOf(writer);
  // A set-up runs while no agent does.
  if (prepared.grant.worktree && (await (await import('./setup/set-up.ts')).isSetupDue(writer, config))) return false;
  return startedWith(await prepare(writer, config, signal)) === startedWith(prepared);
}
