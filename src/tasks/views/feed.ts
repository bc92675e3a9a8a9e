import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { isFinished } from '../../core/status.ts';
import { EVENT_LOG } from '../../store/event-log.ts';
import { grantWatch, hasGrant } from '../../store/grant.ts';
import { runtimeFolder, type TaskRef, taskFolder, tasksFolder } from '../../store/layout.ts';
import { indexFolder } from '../../store/queue-index.ts';
import { watchUntil } from '../../system/watch.ts';
import { type Caller, callerPaths } from '../caller.ts';
import { mayReachTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { nudgeQueue } from '../queue/queue.ts';
import { listedIds } from './project-ids.ts';
import { shortTask, type Task } from './task.ts';

export interface ListChange {
  changed: Task[];
  removed: string[];
}

interface Known {
  ref: TaskRef;
  /** The size of the task's log, once the task can change only by adding to it. */
  stamp?: number;
  task?: Task;
}

/** Tasks are read this many at a time, so that the newest show at once and other calls get their turn. */
const BATCH = 200;
const MAX_WATCHED = 50;

function logSize(ref: TaskRef): number {
  try {
    return statSync(join(taskFolder(ref), EVENT_LOG)).size;
  } catch {
    return -1;
  }
}

function rowOf(caller: Caller, ref: TaskRef): Task | undefined {
  try {
    const state = readTask(ref);
    return mayReachTask(caller, state.grant) ? { ...shortTask(state), usage: state.record.usage } : undefined;
  } catch {
    // The listing names damaged tasks. A feed passes them over.
    return undefined;
  }
}

/**
 * The tasks of the caller's projects, newest first, and then each change to them until its signal aborts. A finished
 * task is read again only when its log has grown.
 */
export async function* watchTasks(caller: Caller): AsyncGenerator<ListChange> {
  const projects = (caller.dirs ?? ['.']).map((cwd) => callerPaths(caller, cwd));
  const { home } = callerPaths(caller);
  const roots = [...new Set(projects.map(({ root }) => root))];
  const known = new Map<string, Known>();

  function look(): ListChange | undefined {
    void nudgeQueue(home, caller.env);
    const refs = new Map(roots.flatMap((root) => listedIds(home, root).map((id) => [id, { id, home, root }])));
    const removed = [...known.keys()].filter((id) => !refs.has(id));
    for (const id of removed) known.delete(id);
    const changed: Task[] = [];
    for (const ref of refs.values()) {
      const [earlier, stamp] = [known.get(ref.id), logSize(ref)];
      if (earlier?.stamp === stamp) continue;
      // A task that is being stored reads as interrupted until its grant is there.
      const isStored = hasGrant(home, ref.id) || !existsSync(runtimeFolder(home, ref.id));
      const task = rowOf(caller, ref);
      known.set(ref.id, { ref, task, stamp: isStored && task && isFinished(task.status) ? stamp : undefined });
      if (task && JSON.stringify(task) !== JSON.stringify(earlier?.task) && changed.push(task) === BATCH) break;
    }
    return changed.length || removed.length ? { changed, removed } : undefined;
  }

  yield look() ?? { changed: [], removed: [] };
  while (!caller.signal?.aborted) {
    await new Promise((resolve) => setImmediate(resolve));
    const live = [...known.values()].filter(({ task }) => task && task.status !== 'queued' && !isFinished(task.status));
    const watched = [
      ...[...roots.map(tasksFolder), indexFolder(home, 'running')].map((folder) => ({ folder })),
      ...live.slice(0, MAX_WATCHED).map(({ ref }) => grantWatch(ref)),
    ];
    const change = await watchUntil(watched, look, { signal: caller.signal });
    if (change) yield change;
  }
}
