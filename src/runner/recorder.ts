import type { AgentEvent } from '../agents/driver.ts';
import { parseChecklist, progressOf } from '../core/checklist.ts';
import { LIMITS } from '../core/limits.ts';
import type { Grant } from '../store/grant.ts';
import { taskFolder } from '../store/layout.ts';
import { readTaskFile, writeTaskFile } from '../store/task-files.ts';
import { isInside, realTarget, shownPath } from '../system/paths.ts';
import { redact } from '../system/secrets.ts';
import type { Journal } from './task-writer.ts';

/** The raw output holds the rest. */
const MAX_RAW_EVENTS = 100;

/** Turns what one agent process reports, and what it writes in `plan.md`, into the task's events. */
export class Recorder {
  readonly #journal: Journal;
  readonly #grant: Grant;
  #rawEvents = 0;
  #planText = '';
  #hasChecklist = false;

  constructor(journal: Journal, grant: Grant) {
    this.#journal = journal;
    this.#grant = grant;
  }

  record(event: AgentEvent): void {
    const journal = this.#journal;
    if (event.type === 'session') {
      journal.emit(event);
      journal.later(({ grant }) => {
        const { totals, adopted } = grant.session ?? {};
        if (!grant.options.ephemeral) grant.session = { id: event.session_id, totals, adopted };
      });
      // At once: a crash in the next instant must not lose the conversation.
      journal.flush();
    } else if (event.type === 'usage') {
      const { totals, ...usage } = event;
      journal.later((tx) => {
        tx.emit(usage);
        if (totals && tx.grant.session) tx.grant.session.totals = totals;
      });
    } else if (event.type === 'file_change') {
      const path = realTarget(event.path);
      if (!isInside(taskFolder(journal.ref), path)) journal.emit({ ...event, path: shownPath(this.#grant.cwd, path) });
    } else if (event.type === 'plan') {
      if (!this.#hasChecklist) journal.emit(event);
    } else if (event.type !== 'raw' || ++this.#rawEvents <= MAX_RAW_EVENTS) journal.emit(event);
    if (event.type === 'message') this.#takeChecklist(event.text);
  }

  readPlan(): void {
    const text = readTaskFile(this.#journal.ref, 'plan.md', LIMITS.promptBytes);
    if (text === this.#planText) return;
    this.#planText = text;
    const steps = parseChecklist(text);
    if (!steps.length) return;
    this.#hasChecklist = true;
    const plan = this.#journal.clean(progressOf(steps), LIMITS.eventTextBytes);
    this.#journal.later((tx) => {
      if (JSON.stringify(tx.record.plan) !== JSON.stringify(plan)) tx.emit({ type: 'plan', ...plan });
    });
  }

  /** A worker that may write nothing keeps its checklist in its messages. */
  #takeChecklist(message: string): void {
    const { mode, permission } = this.#grant;
    if (mode !== 'plan' || permission !== 'read_only' || !parseChecklist(message).length) return;
    writeTaskFile(this.#journal.ref, 'plan.md', redact(message, this.#journal.secrets));
    this.readPlan();
  }
}
