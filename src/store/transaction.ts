import { join } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import type { EventBody, TaskEvent, UnnumberedEvent } from '../core/events.ts';
import { applyEvent, changesOf } from '../core/fold.ts';
import { isBusy } from '../core/status.ts';
import { type TaskRecord, taskOrigin } from '../core/task.ts';
import { takeWithin } from '../core/text.ts';
import { type Document, isNewerFormat } from '../system/document.ts';
import { listFolder, removeTree } from '../system/files.ts';
import { withLock } from '../system/lock.ts';
import { logFault } from '../system/log.ts';
import { appendEvents } from './event-log.ts';
import { GRANT, type Grant, type InboxMessage, openGrant } from './grant.ts';
import { hasTaskFolder, makeTaskFolder, runtimeFolder, type TaskRef, taskFolder } from './layout.ts';
import { writeMail } from './mailbox.ts';
import { type LoadedRecord, loadRecord } from './record.ts';
import { writeTaskFile } from './task-files.ts';

/** Events that change nothing in the record may run this far ahead of `task.json`. */
const MAX_UNSAVED_EVENTS = 50;

/** The most that a grant holds of events that the log could not take. The newest are kept. */
const UNLOGGED_BYTES = 256 * 1024;

/** One change to a task, made under its lock. Nothing is written if the function that makes it throws. */
export class Transaction {
  readonly ref: TaskRef;
  readonly grant: Grant;
  #record?: TaskRecord;
  #seq: number;
  readonly #events: TaskEvent[] = [];
  readonly #afterwards: (() => void)[] = [];
  /** Where the events start that follow a `created` which stands in for a lost log. */
  readonly #firstOwnEvent: number;
  #recordChanged = false;

  constructor(ref: TaskRef, grant: Grant, loaded?: LoadedRecord) {
    this.ref = ref;
    this.grant = grant;
    this.#record = loaded?.record;
    this.#seq = loaded?.seq ?? 0;
    if (!this.#record) this.emit({ type: 'created', ...taskOrigin.parse(grant) });
    this.#firstOwnEvent = this.#events.length;
    for (const { at, ...body } of grant.unlogged ?? []) this.emit(body, at);
    grant.unlogged = undefined;
    // A writer that died between the log and the grant leaves the log ahead. The grant is what holds.
    const { status, error } = grant;
    if (loaded && this.record.status !== status) this.emit({ type: 'status', status, error });
  }

  get record(): TaskRecord {
    if (!this.#record) throw new Error('A task has a record from its first event on.');
    return this.#record;
  }

  emit(body: EventBody, at = new Date().toISOString()): void {
    const event = { seq: ++this.#seq, at, ...body };
    this.#recordChanged ||= !this.#record || changesOf(this.#record, event) !== undefined;
    this.#record = applyEvent(this.#record, event);
    this.#events.push(event);
  }

  warn(message: string): void {
    if (!this.record.warnings.includes(message)) this.emit({ type: 'warning', message });
  }

  /** Without `text` the question is withdrawn. */
  closeQuestion(question_id: string, text?: string): void {
    const file = this.grant.questions.find((open) => open.question_id === question_id)?.file;
    this.grant.questions = this.grant.questions.filter((open) => open.question_id !== question_id);
    this.emit({ type: 'answer', question_id, text });
    if (file) this.afterwards(() => writeMail(this.ref, file, text === undefined ? 'done' : 'answer', text));
  }

  post(message: Omit<InboxMessage, 'id'>): void {
    this.grant.inbox.push({ id: ++this.grant.letters_posted, ...message });
  }

  /** Runs once the change is on disk, still under the lock. The change stands whatever becomes of the action. */
  afterwards(action: () => void): void {
    this.#afterwards.push(action);
  }

  /** Writes the log, then the record. */
  writeFolder(loaded: LoadedRecord): void {
    const lag = this.record.seq - (loaded.savedSeq ?? Number.NEGATIVE_INFINITY);
    const saving = this.#recordChanged || lag > MAX_UNSAVED_EVENTS;
    const log_bytes = this.#events.length
      ? appendEvents(taskFolder(this.ref), loaded.logEnd, this.#events, saving)
      : loaded.logEnd;
    if (saving) loaded.save({ ...this.record, log_bytes });
  }

  /** The newest events of this change that a grant has room for. */
  unlogged(): UnnumberedEvent[] | undefined {
    const newestFirst = this.#events.slice(this.#firstOwnEvent).reverse();
    const kept = takeWithin(newestFirst, UNLOGGED_BYTES).map(({ seq: _seq, ...event }) => event);
    return kept.length ? kept.reverse() : undefined;
  }

  /** Writes the grant, whose rename is the moment that the change takes effect. */
  commit(saveGrant: () => void): void {
    saveGrant();
    for (const action of this.#afterwards) {
      try {
        action();
      } catch (error) {
        logFault(`task ${this.ref.id}`, error);
      }
    }
  }
}

export const taskLock = ({ home, id }: Pick<TaskRef, 'home' | 'id'>): string => join(runtimeFolder(home, id), 'locks');

export function withTaskLock<T>(ref: Pick<TaskRef, 'home' | 'id'>, work: () => T | Promise<T>): Promise<T> {
  return withLock(taskLock(ref), work);
}

function loadOrMake(ref: TaskRef, grant: Grant): LoadedRecord {
  const loaded = loadRecord(ref, grant);
  if (!loaded) makeTaskFolder(ref);
  const prompt = grant.inbox.find(({ kind }) => kind === 'prompt');
  if (prompt && loaded && !loaded.record) writeTaskFile(ref, 'prompt.md', prompt.text);
  return loaded ?? loadOrMake(ref, grant);
}

/** A message that was refused must not stay in the log, from where a checkpoint would bring it to the worker. */
function takeBack(ref: TaskRef, { logEnd }: LoadedRecord): void {
  try {
    // The change may have failed because the folder has become a link.
    if (hasTaskFolder(ref)) appendEvents(taskFolder(ref), logEnd, [], false);
  } catch {
    // The log could not be written to begin with, and the first error names the cause.
  }
}

/** Whether a change leaves a task at rest or on its way there, and acknowledges no message. */
const onlyStops = (grant: Grant, postedBefore: number) =>
  grant.letters_posted === postedBefore && (grant.cancelling || (!grant.runner && !isBusy(grant.status)));

/** A disk that has no room for the unlogged events may still have room for the stop. */
function saveStop(document: Document<Grant>, tx: Transaction): void {
  try {
    tx.grant.unlogged = tx.unlogged();
    document.write();
  } catch (error) {
    logFault(`task ${tx.ref.id} lost its last events`, error);
    tx.grant.unlogged = undefined;
    document.write();
  }
}

/**
 * Makes one change. The caller holds the task's lock, and `seed` gives the grant of a task that has none yet. A change
 * that only stops a task needs the grant alone: a project that is full, read-only, gone or tampered with must not keep
 * a worker going, nor hide why it stopped.
 */
export function transact<T>(ref: TaskRef, change: (tx: Transaction) => T, seed?: Grant): T {
  const document = openGrant(ref.home, ref.id);
  const known = document.data?.root === ref.root ? document.data : undefined;
  const grant = known ?? seed;
  if (!grant) {
    const message = `The grant of task ${ref.id} in ${runtimeFolder(ref.home, ref.id)} is missing or damaged.`;
    throw new DispatchError('storage_error', message, 'Call resume to continue the task with default rights.');
  }
  let loaded: LoadedRecord | undefined;
  let fault: unknown;
  try {
    loaded = loadOrMake(ref, grant);
  } catch (error) {
    if (!known || isNewerFormat(error)) throw error;
    fault = error;
  }
  const tx = new Transaction(ref, grant, loaded);
  if (known && loaded && !loaded.record) {
    tx.warn("The task's files were deleted or damaged, as by git clean, and made anew. Its earlier events are lost.");
  }
  const postedBefore = grant.letters_posted;
  const result = change(tx);
  try {
    if (loaded) tx.writeFolder(loaded);
  } catch (error) {
    fault = error;
    if (loaded) takeBack(ref, loaded);
  }
  if (fault && !(known && onlyStops(grant, postedBefore))) throw fault;
  document.data = grant;
  try {
    tx.commit(() => (fault ? saveStop(document, tx) : document.write()));
  } catch (error) {
    if (loaded) takeBack(ref, loaded);
    throw error;
  }
  return result;
}

/** Changes the grant alone, with no event. The caller holds the task's lock. */
export function changeGrant(ref: Pick<TaskRef, 'home' | 'id'>, change: (grant: Grant) => void): void {
  const document = openGrant(ref.home, ref.id);
  if (!document.data) return;
  change(document.data);
  document.write();
}

export async function removeTaskFolder(ref: TaskRef): Promise<void> {
  if (hasTaskFolder(ref)) await removeTree(taskFolder(ref));
}

/** Removes all of a task. Its lock goes last, and a removal that is cut short leaves a task that can be pruned. */
export async function removeTask(ref: TaskRef): Promise<void> {
  const runtime = runtimeFolder(ref.home, ref.id);
  await removeTaskFolder(ref);
  for (const name of listFolder(runtime)) if (name !== GRANT && name !== 'locks') await removeTree(join(runtime, name));
  await removeTree(join(runtime, GRANT));
  await removeTree(runtime);
}
