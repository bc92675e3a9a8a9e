import type { TaskEvent } from '../../core/events.ts';
import { approvalText } from '../../core/task.ts';
import type { TaskExport } from '../../tasks/views/export.ts';
import { knownPart } from '../../tasks/views/narration.ts';
import { paragraphs } from './columns.ts';
import { describeEvent } from './event.ts';
import { formatUsage, formatWorker } from './task.ts';

/** In a fence that the text cannot close. */
function fenced(text: string): string {
  const fence = '`'.repeat((text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2) + 1);
  return text.trim() && `${fence}\n${text.trimEnd()}\n${fence}`;
}

function entryOf(event: TaskEvent): string | undefined {
  switch (event.type) {
    case 'message':
      return `### ${event.role ? 'User' : 'Agent'}\n\n${event.text}`;
    case 'question':
      return event.kind === 'approval'
        ? `### Approval\n\n${fenced(approvalText(event))}`
        : `### Question\n\n${event.text}`;
    case 'answer':
      return `### Answer\n\n${event.text ?? '(withdrawn)'}`;
    case 'tool_call':
      return paragraphs([`**Tool: ${event.name}**`, fenced(event.input)]);
    case 'tool_result':
      return paragraphs([event.ok ? '' : '**It failed.**', fenced(event.output)]);
    case 'status':
      return event.agent && `**Handed to ${event.agent}.**`;
    case 'file_change':
    case 'plan':
    case 'verify':
    case 'retry':
    case 'warning':
    case 'error':
      return `**${event.type.replace('_', ' ')}:** ${describeEvent(event)}`;
    default:
      return undefined;
  }
}

export function formatMarkdown({ task, prompt, events, result }: TaskExport): string {
  const facts = Object.entries({
    Task: task.task_id,
    Status: task.status,
    Agent: formatWorker(task),
    Created: task.created_at,
    Tags: task.tags?.join(', '),
    Usage: task.usage && formatUsage(task.usage),
    Error: task.error?.message,
  }).flatMap(([label, value]) => (value ? `- ${label}: ${value}` : []));
  const last = events.findLast((event) => event.type === 'message');
  const repeated = last?.type === 'message' && !last.role && result?.trim().startsWith(knownPart(last.text).trim());
  const section = (heading: string, body = '') => body.trim() && `## ${heading}\n\n${body}`;
  return paragraphs([
    `# ${task.title}`,
    facts.join('\n'),
    section('Prompt', prompt),
    section('Transcript', paragraphs(events.filter((event) => !repeated || event !== last).map(entryOf))),
    section('Result', result),
  ]);
}
