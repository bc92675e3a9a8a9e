import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { DispatchError, type ErrorInfo } from '../core/errors.ts';
import type { EventBody, EventOf, TaskEvent } from '../core/events.ts';
import { applyEvent, changesOf } from '../core/fold.ts';
import { canBecome, isBusy, isFinished, type Status } from '../core/status.ts';
import { type TaskRecord, taskOrigin } from '../core/task.ts';
import { isNewerFormat } from '../system/document.ts';
import { withLock } from '../system/lock.ts';
import { logFault } from '../system/log.ts';
import { appendEvents } from './event-log.ts';
import { type Grant, hasGrant, type InboxMessage, openGrant } from './grant.ts';
import { hasTaskFolder, makeTaskFolder, privateFolder, runtimeFolder, type TaskRef, taskFolder } from './layout.ts';
import { clearDone, writeMail } from './mailbox.ts';
import { addToIndex, removeFromIndex } from './queue-index.ts';
import { type LoadedRecord, loadRecord } from './record.ts';
import { writeTaskFile } from './task-files.ts';

/** Events that change nothing in the record may run this far ahead of `task.json`. */
const MAX_UNSAVED_EVENTS = 50;

type StatusDetail = Omit<EventOf<'status'>, 'type' | 'status'>;

/** One change to a task, made under its lock. Nothing is written if the function that makes it throws. */
export class Transaction {
  readonly ref: TaskRef;
  readonly grant: Grant;
  #record?: TaskRecord;
  #seq: number;
  readonly #events: TaskEvent[] = [];
  readonly #afterwards: (() => void)[] = [];
  #recordChanged = false;

  constructor(ref: TaskRef, grant: Grant, loaded?: LoadedRecord) {
    this.ref = ref;
    this.grant = grant;
    this.#record = loaded?.record;
    this.#seq = loaded?.seq ?? 0;
    if (!this.#record) this.emit({ type: 'created', ...taskOrigin.parse(grant) });
    // A writer that died between the log and the grant leaves the log ahead. The grant is what holds.
    if (this.record.status !== grant.status) this.emit({ type: 'status', status: grant.status, error: grant.error });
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

  hasEmitted(type: EventBody['type']): boolean {
    return this.#events.some((event) => event.type === type);
  }

  warn(message: string): void {
    if (!this.record.warnings.includes(message)) this.emit({ type: 'warning', message });
  }

  /** A task that stops has no open questions. */
  become(status: Status, detail: StatusDetail = {}): void {
    const from = this.grant.status;
    if (status === from) return;
    if (!canBecome(from, status)) throw new Error(`A task cannot go from ${from} to ${status}.`);
    if (isFinished(status)) for (const { question_id } of this.grant.questions) this.closeQuestion(question_id);
    if (isFinished(status)) this.grant.corrections = {};
    const { queued } = this.grant;
    if (queued) this.afterwards(() => removeFromIndex(this.ref.home, 'waiting', queued.ticket));
    this.grant.queued = undefined;
    this.grant.status = status;
    this.grant.error = detail.error;
    this.emit({ type: 'status', status, ...detail });
    if (status === 'input_required') this.afterwards(() => addToIndex(this.ref.home, 'asking', this.ref.id));
    if (from === 'input_required') this.afterwards(() => removeFromIndex(this.ref.home, 'asking', this.ref.id));
    if (status === 'completed') this.afterwards(() => writeMail(this.ref, '', 'done'));
    if (from === 'completed') this.afterwards(() => clearDone(this.ref));
  }

  fail(error: ErrorInfo): void {
    this.emit({ type: 'error', ...error });
    this.become('failed', { error });
  }

  /** Without `text` the question is withdrawn. */
  closeQuestion(question_id: string, text?: string): void {
    const file = this.grant.questions.find((open) => open.question_id === question_id)?.file;
    this.grant.questions = this.grant.questions.filter((open) => open.question_id !== question_id);
    this.emit({ type: 'answer', question_id, text });
    if (file) this.afterwards(() => writeMail(this.ref, file, text === undefined ? 'done' : 'answer', text));
  }

  post(inboxMessage: Omit<InboxMessage, 'id'>): void {
    this.grant.inbox.push({ id: ++this.grant.letters_posted, ...inboxMessage });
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

export function withTaskLock<T>(ref: Pick<TaskRef, 'home' | 'id'>, work: () => T): T {
  return withLock(join(runtimeFolder(ref.home, ref.id), 'locks'), work);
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

/**
 * `seed` gives the grant of a task that has none yet. A change that only stops a task needs the grant alone: a project
 * that is full, read-only, gone or tampered with must not keep a worker going, nor hide why it stopped.
 */
export function transact<T>(ref: TaskRef, change: (tx: Transaction) => T, seed?: () => Grant): T {
  if (seed) privateFolder(ref.home, 'runtime', ref.id);
  return withTaskLock(ref, () => {
    const document = openGrant(ref.home, ref.id);
    const known = document.data?.root === ref.root ? document.data : undefined;
    const grant = known ?? seed?.();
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
    if (known && !loaded?.record) {
      tx.warn("The task's files were deleted or damaged, as by git clean, and made anew. Its earlier events are lost.");
    }
    const postedBefore = grant.letters_posted;
    const result = change(tx);
    try {
      if (loaded) tx.writeFolder(loaded);
    } catch (error) {
      fault = error;
    }
    try {
      if (fault && !(known && onlyStops(grant, postedBefore))) throw fault;
      document.data = grant;
      tx.commit(() => document.write());
    } catch (error) {
      if (loaded) takeBack(ref, loaded);
      throw error;
    }
    return result;
  });
}

/** Changes the grant alone, for a task whose folder cannot be written. The next change brings the log up to it. */
export function changeGrant(ref: Pick<TaskRef, 'home' | 'id'>, change: (grant: Grant) => void): void {
  withTaskLock(ref, () => {
    const document = openGrant(ref.home, ref.id);
    if (document.data) change(document.data);
    document.write();
  });
}

export function removeTaskFolder(ref: TaskRef): void {
  if (hasTaskFolder(ref)) rmSync(taskFolder(ref), { recursive: true, force: true });
}

export function removeTask(ref: TaskRef): void {
  rmSync(runtimeFolder(ref.home, ref.id), { recursive: true, force: true });
  removeTaskFolder(ref);
}

/** Stores a new task whole, or not at all. */
export function createTask(ref: TaskRef, grant: Grant, change: (tx: Transaction) => void): void {
  try {
    transact(ref, change, () => grant);
  } catch (error) {
    try {
      if (!hasGrant(ref.home, ref.id)) removeTask(ref);
    } catch {
      // What could not be made need not be removed, and the first error names the cause.
    }
    throw error;
  }
}
