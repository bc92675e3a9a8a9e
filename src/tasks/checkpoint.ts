import { LIMITS } from '../core/limits.ts';
import { clip } from '../core/text.ts';
import { visitEvents } from '../store/event-log.ts';
import { hasTaskFolder, type TaskRef, taskFolder } from '../store/layout.ts';
import { readTaskFile, writeTaskFile } from '../store/task-files.ts';

const SECTION_BYTES = 32 * 1024;
const ENTRY_BYTES = 16 * 1024;
const EXCHANGE_BYTES = 128 * 1024;
const RECENT_STEPS = 15;
/**
 * In `context.md`, all but what stands between these lines is the worker's or the user's. Older files lack the second.
 */
const OPENING = '<!-- dispatch rewrites what follows -->';
const CLOSING = '<!-- notes below this line are kept -->';

/** What the log says that a successor needs. `pending` are texts that it will be given anyway. */
function sectionsOfLog(ref: TaskRef, pending: readonly string[]) {
  const exchange: string[] = [];
  const steps: string[] = [];
  const files = new Set<string>();
  const asked = new Map<string, string>();
  let [size, dropped, lastMessage] = [0, 0, ''];
  const add = (entry: string) => {
    exchange.push(entry);
    for (size += entry.length; size > EXCHANGE_BYTES; dropped++) size -= exchange.shift()?.length ?? size;
  };
  if (hasTaskFolder(ref)) {
    visitEvents(taskFolder(ref), 0, (event) => {
      if (event.type === 'question') asked.set(event.question_id, clip(event.text, ENTRY_BYTES));
      else if (event.type === 'answer') {
        if (event.text) add(`Asked: ${asked.get(event.question_id)}\nAnswered: ${clip(event.text, ENTRY_BYTES)}`);
        asked.delete(event.question_id);
      } else if (event.type === 'message' && event.role) {
        if (!pending.includes(event.text)) add(`The user wrote: ${clip(event.text, ENTRY_BYTES)}`);
      } else if (event.type === 'message') lastMessage = event.text;
      else if (event.type === 'file_change' && !event.undone && files.size < 200) files.add(event.path);
      else if (event.type === 'tool_call' && steps.push(clip(`${event.name}: ${event.input}`, 300)) > RECENT_STEPS) {
        steps.shift();
      }
    });
  }
  const note = dropped ? [`(${dropped} earlier entries are in ${taskFolder(ref)}/events.jsonl)`] : [];
  return {
    'Questions, answers and messages': [
      ...note,
      ...exchange,
      ...[...asked.values()].map((text) => `Open: ${text}`),
    ].join('\n\n'),
    'Files changed so far': [...files].map((path) => `- ${path}`).join('\n'),
    'The last steps': steps.map((step) => `- ${step}`).join('\n'),
    'The last output': clip(lastMessage, SECTION_BYTES),
  };
}

function render(sections: Record<string, string>): string {
  return Object.entries(sections)
    .filter(([, body]) => body.trim())
    .map(([heading, body]) => `# ${heading}\n\n${body.trim()}`)
    .join('\n\n');
}

function ownNotes(ref: TaskRef): string {
  const ours = new RegExp(`${OPENING}(?:.*${CLOSING}\\n?|.*)`, 's');
  return readTaskFile(ref, 'context.md', LIMITS.promptBytes).replace(ours, '').trim();
}

/** All that is known of a task, for a conversation that starts without the earlier one. */
export function checkpoint(ref: TaskRef, task: string, pending: readonly string[]): string {
  return render({
    'The task': task,
    'The plan as it stands': readTaskFile(ref, 'plan.md', SECTION_BYTES),
    Notes: clip(ownNotes(ref), SECTION_BYTES),
    ...sectionsOfLog(ref, pending),
  });
}

/** Writes where a parked task stands into `context.md`, below the notes that are there. */
export function saveContext(ref: TaskRef): void {
  const parts = [ownNotes(ref), OPENING, render(sectionsOfLog(ref, [])), CLOSING];
  writeTaskFile(ref, 'context.md', `${parts.filter(Boolean).join('\n\n')}\n`);
}
