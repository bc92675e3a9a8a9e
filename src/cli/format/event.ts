import type { TaskEvent } from '../../core/events.ts';
import { oneLine } from '../../core/text.ts';
import { formatPlan, formatUsage } from './task.ts';

const TOOL_TEXT_BYTES = 200;

/** What happened, without the event's type. */
export function describeEvent(event: TaskEvent): string {
  switch (event.type) {
    case 'created':
      return `${event.title} (${event.agent}, ${event.permission})`;
    case 'status':
      return [event.status, event.reason ?? event.error?.message].filter(Boolean).join(': ');
    case 'session':
      return [event.session_id, event.model].filter(Boolean).join(', ');
    case 'sandbox':
      return event.sandbox;
    case 'message':
      return event.role ? `(${event.role}) ${event.text}` : event.text;
    case 'thought':
    case 'raw':
      return event.text;
    case 'tool_call':
      return `${event.name}: ${oneLine(event.input, TOOL_TEXT_BYTES)}`;
    case 'tool_result':
      return `${event.ok ? 'ok' : 'failed'} ${oneLine(event.output, TOOL_TEXT_BYTES)}`;
    case 'verify':
      return `${event.command} ${event.ok ? 'passed' : 'failed'}`;
    case 'file_change':
      return event.path;
    case 'plan':
      return formatPlan(event);
    case 'question':
    case 'answer':
      return `${event.question_id}: ${event.text ?? '(withdrawn)'}`;
    case 'usage':
      return formatUsage(event);
    case 'retry':
    case 'warning':
    case 'error':
      return event.message;
  }
}

/** A line of the log. Further lines of its text are indented, so that none can pass for an event. */
export function formatEvent(event: TaskEvent): string {
  const time = new Date(event.at).toTimeString().slice(0, 8);
  const start = `${String(event.seq).padStart(4)}  ${time}  ${event.type.padEnd(11)}  `;
  const text = describeEvent(event).trimEnd();
  return `${start}${text.replaceAll('\n', `\n${' '.repeat(start.length)}`)}`;
}
