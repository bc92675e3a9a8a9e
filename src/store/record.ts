import { join } from 'node:path';
import type { TaskEvent } from '../core/events.ts';
import { applyEvent } from '../core/fold.ts';
import { isFinished } from '../core/status.ts';
import { FORMAT_VERSION, type TaskRecord, taskRecord } from '../core/task.ts';
import { openDocument } from '../system/document.ts';
import { isFile, setAside } from '../system/files.ts';
import { visitEvents, visitTail } from './event-log.ts';
import type { Grant } from './grant.ts';
import { hasTaskFolder, type TaskRef, taskFolder } from './layout.ts';

const RECORD = 'task.json';

/** A task as a reader sees it. */
export interface TaskState {
  ref: TaskRef;
  /** The record, with the grant's word on status, rights and questions. */
  record: TaskRecord;
  /** A folder that was copied or cloned here has no grant. */
  grant?: Grant;
}

export interface LoadedRecord {
  /** The record is absent where neither `task.json` nor the log can be read. */
  record?: TaskRecord;
  /** Where the log's last whole line ends. */
  logEnd: number;
  /** The number of the last event, which is known even where the record is not. */
  seq: number;
  /** The number of the last event that `task.json` holds; nothing where that file needs mending. */
  savedSeq?: number;
  save(record: TaskRecord): void;
}

/** Reads `task.json` and adds the events that came after it. Without a sound one, the whole log is added up. */
export function loadRecord(ref: TaskRef, grant?: Grant): LoadedRecord | undefined {
  if (!hasTaskFolder(ref)) return undefined;
  const folder = taskFolder(ref);
  // While a runner of this format is at work, a newer one is only its worker's claim, and must not stop a cancel.
  const formatVersion = grant?.runner && !isFinished(grant.status) ? undefined : FORMAT_VERSION;
  const document = openDocument(join(folder, RECORD), taskRecord, { formatVersion });
  let record = document.data ?? undefined;
  let savedSeq = record?.seq;
  let seq = 0;
  const logEnd = visitTail(folder, record?.log_bytes ?? 0, (event) => {
    seq = event.seq;
    if (!record || event.seq > record.seq) record = applyEvent(record, event);
  });
  if (record && logEnd < record.log_bytes) {
    // The log was cut short. The record keeps what it knows, and numbers go on from the last that is left.
    visitTail(folder, 0, (event) => {
      seq = event.seq;
    });
    record = { ...record, seq };
    savedSeq = undefined;
  }
  return {
    record: record && { ...record, task_id: ref.id },
    logEnd,
    seq: record?.seq ?? seq,
    savedSeq,
    save(next) {
      setAside(join(folder, RECORD), isFile);
      document.data = next;
      document.write();
    },
  };
}

/**
 * Visits a task's events after `since`, until `visit` returns false: those of its log, then those that its grant holds.
 */
export function visitTaskEvents(
  { ref, record, grant }: TaskState,
  since: number,
  visit: (event: TaskEvent) => boolean,
): void {
  const unlogged = grant?.unlogged ?? [];
  const logged = record.seq - unlogged.length;
  let wanted = true;
  const offer = (event: TaskEvent) => {
    wanted &&= visit(event);
    return wanted;
  };
  if (hasTaskFolder(ref) && (logged > 0 || !unlogged.length)) visitEvents(taskFolder(ref), since, offer);
  for (const [at, event] of unlogged.entries()) if (logged + at >= since) offer({ seq: logged + at + 1, ...event });
}
