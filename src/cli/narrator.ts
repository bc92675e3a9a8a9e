import type { TaskEvent } from '../core/events.ts';
import { LIMITS } from '../core/limits.ts';
import type { Caller } from '../tasks/caller.ts';
import { resultPages } from '../tasks/views/export.ts';
import { type Bookmark, knownPart, Narration } from '../tasks/views/narration.ts';
import type { Task } from '../tasks/views/task.ts';
import { fit } from './format/columns.ts';
import { describeEvent } from './format/event.ts';
import { note, plainText, screenWidth, toned, write } from './terminal.ts';

const PROGRESS: Partial<Record<TaskEvent['type'], string>> = {
  tool_call: '> ',
  file_change: 'changed: ',
  plan: 'plan: ',
  retry: 'retrying: ',
  verify: 'check: ',
};

function progressOf(event: TaskEvent): string | undefined {
  if (event.type === 'status') return event.agent && `handed to ${event.agent}`;
  if (event.type === 'tool_result') return event.ok ? undefined : `  ${describeEvent(event)}`;
  const label = PROGRESS[event.type];
  return label && `${label}${describeEvent(event)}`;
}

/** Prints the agent's words on standard output and its doings on standard error, as they happen. */
export class Narrator {
  readonly #narration: Narration;
  /** The latest message or output. It may turn out to be the result, or the start of it. */
  #said = { head: '', length: 0, isCut: false };
  #isMidLine = false;

  constructor(id: string, from?: Bookmark) {
    this.#narration = new Narration(id, from);
  }

  /** Until the task stops or asks, or the caller's signal aborts. */
  async follow(caller: Caller): Promise<void> {
    for await (const item of this.#narration.follow(caller)) {
      if (item.type === 'piece') {
        if (item.opens) this.#endMessage();
        this.#say(item.text);
      } else if (item.type === 'message' && !item.role) {
        this.#endMessage();
        const text = knownPart(item.text);
        this.#say(text);
        this.#said.isCut = text !== item.text;
        if (!this.#said.isCut) this.#endLine();
      } else {
        const line = progressOf(item);
        if (line) note(toned('dim', fit(plainText(line), screenWidth(process.stderr))));
      }
    }
  }

  /** Prints what has not been shown of the result. */
  finish(caller: Caller, { task_id, status }: Task): void {
    let skip: number | undefined;
    for (const page of status === 'completed' ? resultPages(caller, task_id) : []) {
      if (skip === undefined) {
        const { head, length, isCut } = this.#said;
        const continues = (isCut || this.#isMidLine || head.endsWith('\n')) && page.startsWith(head);
        if (!continues && head.trim() === page.trim()) break;
        skip = continues ? length : 0;
        if (!continues) this.#endMessage();
        this.#said.isCut = false;
      }
      this.#say(page.slice(skip));
      skip = Math.max(0, skip - page.length);
    }
    this.#endMessage();
  }

  #say(text: string): void {
    if (!text) return;
    write(text);
    this.#isMidLine = !text.endsWith('\n');
    this.#said.length += text.length;
    this.#said.head += text.slice(0, LIMITS.messageBytes - this.#said.head.length);
  }

  #endLine(): void {
    if (this.#isMidLine) write('\n');
    this.#isMidLine = false;
  }

  #endMessage(): void {
    if (this.#said.isCut) this.#say('…');
    this.#endLine();
    this.#said = { head: '', length: 0, isCut: false };
  }
}

export const printResult = (caller: Caller, task: Task): void => new Narrator(task.task_id).finish(caller, task);
