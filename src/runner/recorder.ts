import type { AgentEvent } from '../agents/driver.ts';
import { parseChecklist, progressOf } from '../core/checklist.ts';
import { LIMITS } from '../core/limits.ts';
import { temporaryFolder } from '../sandbox/temporary-folder.ts';
import type { Grant } from '../store/grant.ts';
import { taskFolder } from '../store/layout.ts';
import { readTaskFile, writeTaskFile } from '../store/task-files.ts';
import { isInside, realTarget, shownPath } from '../system/paths.ts';
import { redact } from '../system/secrets.ts';
import type { TaskWriter } from './task-writer.ts';

/** How many lines without a meaning become events. The raw output holds the rest. */
const MAX_RAW_EVENTS = 100;

/** Turns what one agent process reports, and what it writes in `plan.md`, into the task's events. */
export class Recorder {
  readonly #writer: TaskWriter;
  readonly #grant: Grant;
  #rawEvents = 0;
  #planText = '';
  #hasChecklist = false;

  constructor(writer: TaskWriter, grant: Grant) {
    this.#writer = writer;
    this.#grant = grant;
  }

  record(event: AgentEvent): void {
    const writer = this.#writer;
    if (event.type === 'session') {
      writer.emit(event);
      writer.later(({ grant }) => {
        const { totals, adopted } = grant.session ?? {};
        if (!grant.options.ephemeral) grant.session = { id: event.session_id, totals, adopted };
      });
      // At once: a crash in the next instant must not lose the conversation.
      writer.flush();
    } else if (event.type === 'usage') {
      const { totals, ...usage } = event;
      writer.later((tx) => {
        tx.emit(usage);
        if (totals && tx.grant.session) tx.grant.session.totals = totals;
      });
    } else if (event.type === 'file_change') {
      const path = realTarget(event.path);
      const isOwn = [taskFolder(writer.ref), temporaryFolder(writer.ref.id)].some((folder) => isInside(folder, path));
      if (!isOwn) writer.emit({ ...event, path: shownPath(this.#grant.cwd, path) });
    } else if (event.type === 'plan') {
      if (!this.#hasChecklist) writer.emit(event);
    } else if (event.type !== 'raw' || ++this.#rawEvents <= MAX_RAW_EVENTS) writer.emit(event);
    if (event.type === 'message') this.#takeChecklist(event.text);
  }

  readPlan(): void {
    const text = readTaskFile(this.#writer.ref, 'plan.md', LIMITS.promptBytes);
    if (text === this.#planText) return;
    this.#planText = text;
    const steps = parseChecklist(text);
    if (!steps.length) return;
    this.#hasChecklist = true;
    const plan = this.#writer.clean(progressOf(steps), LIMITS.eventTextBytes);
    this.#writer.later((tx) => {
      if (JSON.stringify(tx.record.plan) !== JSON.stringify(plan)) tx.emit({ type: 'plan', ...plan });
    });
  }

  /** A worker that may write nothing keeps its checklist in its messages. */
  #takeChecklist(message: string): void {
    const { mode, permission } = this.#grant;
    if (mode !== 'plan' || permission !== 'read_only' || !parseChecklist(message).length) return;
    writeTaskFile(this.#writer.ref, 'plan.md', redact(message, this.#writer.secrets));
    this.readPlan();
  }
}
