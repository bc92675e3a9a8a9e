import { statSync } from 'node:fs';
import type { Resource } from '@modelcontextprotocol/server';
import { DispatchError } from '../../core/errors.ts';
import { clipJson, oneLine } from '../../core/text.ts';
import { grantWatch, openGrant } from '../../store/grant.ts';
import { type TaskRef, taskFolder, tasksFolder } from '../../store/layout.ts';
import { idsIn } from '../../store/listing.ts';
import { readOutput, readTaskFile, type TaskFile, taskFilePath } from '../../store/task-files.ts';
import { type Watched, watchFolders } from '../../system/watch.ts';
import { type Caller, callerPaths } from '../../tasks/caller.ts';
import { findTask, mayReachTask } from '../../tasks/find-task.ts';
import { readTask } from '../../tasks/lifecycle/state.ts';
import { inspectTask } from '../../tasks/views/inspect.ts';
import { projectTasks } from '../../tasks/views/list.ts';
import { TASK_BYTES, viewTask } from '../../tasks/views/task.ts';
import type { Changes } from '../changes.ts';
import type { ResourceContent } from '../serve-resources.ts';

const LISTED_TASKS = 20;
/** The most that a completion may hold. */
const MAX_COMPLETIONS = 100;
const TASK_URI =
  /^task:\/\/([\w-]+)(?:\/(plan)|\/(output)(?:\?offset=(\d{1,15}))?|\/(events)(?:\?since=(\d{1,15}))?)?$/;

function locate(caller: Caller, uri: string) {
  const [, id, plan, output, offset, events, since] = TASK_URI.exec(uri) ?? [];
  try {
    return id
      ? { ref: findTask(caller, id), part: plan ?? output ?? events, from: Number(offset ?? since ?? 0) }
      : undefined;
  } catch (error) {
    if (error instanceof DispatchError && error.code !== 'storage_error') return undefined;
    throw error;
  }
}

function planOf(ref: TaskRef): string {
  const whole = readTaskFile(ref, 'plan.md', TASK_BYTES + 4);
  const text = clipJson(whole, TASK_BYTES - 1000);
  return text === whole ? text : `${text}\n\n[Cut to fit. Whole in ${taskFilePath(ref, 'plan.md')}]`;
}

function outputOf(ref: TaskRef, offset: number): string {
  const { text, next } = readOutput(ref, offset, TASK_BYTES);
  return next === undefined ? text : `${text}\n\n[Cut to fit. The rest: task://${ref.id}/output?offset=${next}]`;
}

async function eventsOf(caller: Caller, ref: TaskRef, since: number) {
  const { events, cursor = since, cut } = await inspectTask(caller, { task_id: ref.id, since });
  const next = cursor < readTask(ref).record.seq ? `task://${ref.id}/events?since=${cursor}` : undefined;
  return { events, cursor, cut, next };
}

export async function readResource(caller: Caller, uri: string): Promise<ResourceContent | undefined> {
  const found = locate(caller, uri);
  if (!found) return undefined;
  const { ref, part, from } = found;
  if (part === 'plan') return { uri, mimeType: 'text/markdown', text: planOf(ref) };
  if (part === 'output') return { uri, mimeType: 'text/markdown', text: outputOf(ref, from) };
  const value = part === 'events' ? await eventsOf(caller, ref, from) : viewTask(readTask(ref));
  return { uri, mimeType: 'application/json', text: JSON.stringify(value) };
}

const folderOf = (caller: Caller) => tasksFolder(callerPaths(caller).root);

/** The project's newest tasks. A name holds no status, so the list changes only when a task comes or goes. */
export function listResources(caller: Caller, changes: Changes): Resource[] {
  changes.watch('tasks', () => {
    const folder = folderOf(caller);
    const stamp = () => quietly(() => idsIn(folder).slice(0, LISTED_TASKS).join());
    let known = stamp();
    return watchFolders([{ folder }], () => {
      const now = stamp();
      if (now !== known) changes.bus.publish({ kind: 'resources_list_changed' });
      known = now;
    });
  });
  const listed: Resource[] = [];
  for (const { ref, record } of projectTasks(caller)) {
    const title = oneLine(record.title, 200);
    if (listed.push({ uri: `task://${ref.id}`, name: ref.id, title, mimeType: 'application/json' }) === LISTED_TASKS)
      break;
  }
  return listed;
}

export function completeId(caller: Caller, start: string) {
  const { home } = callerPaths(caller);
  const isVisible = (id: string) => !caller.dirs || mayReachTask(caller, openGrant(home, id).data ?? undefined);
  const ids = idsIn(folderOf(caller)).filter((id) => id.startsWith(start) && isVisible(id));
  return { values: ids.slice(0, MAX_COMPLETIONS), total: ids.length, hasMore: ids.length > MAX_COMPLETIONS };
}

/** A task that can no longer be read has changed too, and the client learns how when it reads. */
function quietly(stamp: () => string): string {
  try {
    return stamp();
  } catch {
    return 'unreadable';
  }
}

function stampOf(ref: TaskRef, part: string | undefined): string {
  if (part === 'plan' || part === 'output') {
    const file: TaskFile = `${part}.md`;
    const { ino, size, mtimeMs } = statSync(taskFilePath(ref, file));
    return [ino, size, mtimeMs].join();
  }
  const { seq, status } = readTask(ref).record;
  return [seq, status].join();
}

/** How to tell that a resource has changed. Nothing where there is no such resource. */
export function versionOf(caller: Caller, uri: string): { files: Watched[]; stamp(): string } | undefined {
  const found = locate(caller, uri);
  if (!found) return undefined;
  const { ref, part } = found;
  return { files: [grantWatch(ref), { folder: taskFolder(ref) }], stamp: () => quietly(() => stampOf(ref, part)) };
}
