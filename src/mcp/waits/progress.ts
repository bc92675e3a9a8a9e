import { setTimeout as sleep } from 'node:timers/promises';
import type { ServerContext } from '@modelcontextprotocol/server';
import { EVENT_LOG } from '../../store/event-log.ts';
import { type TaskRef, taskFolder } from '../../store/layout.ts';
import { watchUntil } from '../../system/watch.ts';
import { describeProgress } from '../../tasks/views/long-wait.ts';

/** Hosts give up a call that has been silent for long. */
const HEARTBEAT_MS = 5000;
const MIN_GAP_MS = 250;

/** Tells the client what the workers do, at each change and now and then regardless. Returns the stop. */
export function reportProgress({ mcpReq }: ServerContext, progressToken: string | number, refs: TaskRef[]): () => void {
  const stopped = new AbortController();
  const { signal } = stopped;
  const logs = refs.map((ref) => ({ folder: taskFolder(ref), names: [EVENT_LOG] }));

  async function report(): Promise<void> {
    // The number must rise with each notification, and a plan's does not, so it only counts them.
    for (let progress = 1; !signal.aborted; progress++) {
      const message = describeProgress(refs);
      await mcpReq.notify({ method: 'notifications/progress', params: { progressToken, progress, message } });
      await sleep(MIN_GAP_MS, undefined, { signal });
      const changed = () => describeProgress(refs) !== message || undefined;
      await watchUntil(logs, changed, { timeoutMs: HEARTBEAT_MS - MIN_GAP_MS, signal });
    }
  }

  // What fails here fails the wait too, which reports it.
  report().catch(() => {});
  return () => stopped.abort();
}
