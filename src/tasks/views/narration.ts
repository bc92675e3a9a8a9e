import { dirname } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import type { TaskEvent } from '../../core/events.ts';
import { LIMITS } from '../../core/limits.ts';
import { isBusy, isFinished } from '../../core/status.ts';
import { EVENT_LOG, visitEvents } from '../../store/event-log.ts';
import { grantWatch } from '../../store/grant.ts';
import { hasTaskFolder, type TaskRef, taskFolder } from '../../store/layout.ts';
import { rawOutputPath } from '../../store/task-files.ts';
import { readRange, withPlainFile } from '../../system/files.ts';
import { watchUntil } from '../../system/watch.ts';
import { type Caller, callerConfig } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { namedAgent } from '../spec/choose-agent.ts';
import { watchedStatus } from './wait.ts';

const BATCH = 200;
const PIECE_BYTES = 256 * 1024;

/** Where a task stood at some moment. */
export interface Bookmark {
  seq: number;
  /** The first attempt that had not ended. */
  attempt: number;
  time: number;
}

/** Output of a program that has no messages. `opens` marks the first piece of an attempt. */
interface Piece {
  type: 'piece';
  text: string;
  opens: boolean;
}

export function bookmarkOf(caller: Caller, id: string): Bookmark {
  const { record, grant } = readTask(findTask(caller, id));
  const isLive = grant?.runner && !isFinished(grant.status);
  return { seq: record.seq, attempt: Math.max(0, (grant?.attempts ?? 0) - (isLive ? 1 : 0)), time: Date.now() };
}

/** A message as far as the log holds it, without the mark of a cut. */
export function knownPart(message: string): string {
  return message.endsWith('…') && Buffer.byteLength(message) > LIMITS.messageBytes - 8 ? message.slice(0, -1) : message;
}

function printsPlainText(caller: Caller, agent: string, project: string): boolean {
  try {
    return namedAgent(agent, callerConfig(caller, project), caller.env).kind === 'command';
  } catch {
    // The agent's output still comes as a message when it ends.
    return false;
  }
}

/** A task's events as they happen, with the output of a `command` agent as it is printed. */
export class Narration {
  readonly #id: string;
  #seq: number;
  #nextAttempt: number;
  #open?: { path: string; offset: number; decoder: StringDecoder; head: string };
  /** The starts of earlier outputs, by which the messages that repeat them are known. */
  readonly #heads: string[] = [];

  constructor(id: string, from?: Bookmark) {
    this.#id = id;
    this.#seq = from?.seq ?? 0;
    this.#nextAttempt = from?.attempt ?? 0;
  }

  /** Goes on from the last call, until the task stops or asks, or the caller's signal aborts. */
  async *follow(caller: Caller): AsyncGenerator<TaskEvent | Piece> {
    const ref = findTask(caller, this.#id);
    const outputs = { folder: dirname(rawOutputPath(ref, 0, 'stdout')) };
    while (!caller.signal?.aborted) {
      // The status is read first, so that nothing of a task that has just stopped is missed.
      const look = () => {
        const goesOn = isBusy(watchedStatus(caller, ref));
        const news = this.#news(caller, ref);
        return news.length || !goesOn ? news : undefined;
      };
      const watched = [grantWatch(ref), { folder: taskFolder(ref), names: [EVENT_LOG, 'outputs'] }, outputs];
      const news = look() ?? (await watchUntil(watched, look, { signal: caller.signal }));
      if (!news?.length) return;
      yield* news.filter((item) => item.type !== 'message' || item.role || !this.#wasPrinted(item.text));
      // A flood of output must not keep Ctrl-C waiting.
      await new Promise((resolve) => setImmediate(resolve));
    }
  }

  #wasPrinted(message: string): boolean {
    return [...this.#heads, this.#open?.head].some((head) => head?.startsWith(knownPart(message)));
  }

  #news(caller: Caller, ref: TaskRef): (TaskEvent | Piece)[] {
    if (!hasTaskFolder(ref)) return [];
    const events: TaskEvent[] = [];
    visitEvents(taskFolder(ref), this.#seq, (event) => events.push(event) < BATCH);
    // Output is read after the events and told before them, so a message never comes ahead of what it repeats.
    const piece = this.#read() ?? (this.#turnToNewAttempt(caller, ref) ? this.#read() : undefined);
    if (piece) return [piece];
    this.#seq = events.at(-1)?.seq ?? this.#seq;
    return events;
  }

  #turnToNewAttempt(caller: Caller, ref: TaskRef): boolean {
    const { grant } = readTask(ref);
    if (!grant || grant.attempts <= this.#nextAttempt) return false;
    this.#nextAttempt = grant.attempts;
    if (this.#open) this.#heads.push(this.#open.head);
    const path = rawOutputPath(ref, grant.attempts - 1, 'stdout');
    const isPlain = printsPlainText(caller, grant.agent, grant.project);
    this.#open = isPlain ? { path, offset: 0, decoder: new StringDecoder('utf8'), head: '' } : undefined;
    return true;
  }

  #read(): Piece | undefined {
    const open = this.#open;
    if (!open) return undefined;
    const rest = (fd: number, size: number) =>
      size > open.offset ? readRange(fd, open.offset, Math.min(size - open.offset, PIECE_BYTES)) : undefined;
    const bytes = withPlainFile(open.path, rest);
    if (!bytes?.length) return undefined;
    const piece: Piece = { type: 'piece', text: open.decoder.write(bytes), opens: open.offset === 0 };
    open.offset += bytes.length;
    if (open.head.length < LIMITS.messageBytes) open.head += piece.text;
    return piece;
  }
}

/** Resolves when the question is no longer open, or the caller's signal aborts. */
export async function questionClosed(caller: Caller, id: string, questionId: string): Promise<void> {
  const ref = findTask(caller, id);
  const isClosed = () => readTask(ref).record.questions.every(({ question_id }) => question_id !== questionId);
  const watched = [grantWatch(ref), { folder: taskFolder(ref) }];
  await watchUntil(watched, () => isClosed() || undefined, { signal: caller.signal });
}
