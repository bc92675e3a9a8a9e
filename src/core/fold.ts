import type { TaskEvent } from './events.ts';
import { LIMITS } from './limits.ts';
import { isFinished } from './status.ts';
import { FORMAT_VERSION, shownQuestion, type TaskRecord, type Usage } from './task.ts';

const adding = (list: string[], item: string, max: number) =>
  list.includes(item) ? list : [...list.slice(1 - max), item];

function addCosts(...costs: (number | null | undefined)[]): number | undefined {
  const known = costs.filter((cost) => typeof cost === 'number');
  return known.length ? Number(known.reduce((a, b) => a + b).toFixed(8)) : undefined;
}

function addUsage(sum: Usage | undefined, more: Usage): Usage {
  const cached = (sum?.cached_input_tokens ?? 0) + (more.cached_input_tokens ?? 0);
  const estimate = addCosts(sum?.estimated_cost_usd, more.estimated_cost_usd);
  return {
    input_tokens: (sum?.input_tokens ?? 0) + more.input_tokens,
    output_tokens: (sum?.output_tokens ?? 0) + more.output_tokens,
    ...(cached ? { cached_input_tokens: cached } : {}),
    cost_usd: addCosts(sum?.cost_usd, more.cost_usd) ?? null,
    ...(estimate === undefined ? {} : { estimated_cost_usd: estimate }),
  };
}

/** What an event changes in a record, beside its number and time. Nothing, for most. */
export function changesOf(record: TaskRecord, event: TaskEvent): Partial<TaskRecord> | undefined {
  switch (event.type) {
    case 'status':
      return {
        status: event.status,
        agent: event.agent ?? record.agent,
        model: event.model === undefined ? record.model : (event.model ?? undefined),
        permission: event.permission ?? record.permission,
        error: event.error,
        questions: isFinished(event.status) ? [] : record.questions,
        // A pass says nothing of the files that a further turn leaves.
        verify: record.verify?.ok && isFinished(record.status) && !isFinished(event.status) ? undefined : record.verify,
      };
    case 'session':
      return event.model ? { model: event.model } : undefined;
    case 'sandbox':
      return { sandbox: event.sandbox };
    case 'question':
      return { questions: [...record.questions, shownQuestion(event)] };
    case 'answer':
      return { questions: record.questions.filter(({ question_id }) => question_id !== event.question_id) };
    case 'plan': {
      const { seq: _seq, at: _at, type: _type, ...plan } = event;
      return { plan };
    }
    case 'verify': {
      const { seq: _seq, at: _at, type: _type, ...verify } = event;
      return { verify };
    }
    case 'file_change':
      if (event.undone) return { files_changed: record.files_changed.filter((path) => path !== event.path) };
      return { files_changed: adding(record.files_changed, event.path, LIMITS.recordedFiles) };
    case 'tool_result':
      return event.denied ? { denied: adding(record.denied, event.denied, LIMITS.recordedNotes) } : undefined;
    case 'warning':
      if (event.undone) return { denied: record.denied.filter((action) => action !== event.denied) };
      return event.denied
        ? { denied: adding(record.denied, event.denied, LIMITS.recordedNotes) }
        : { warnings: adding(record.warnings, event.message, LIMITS.recordedNotes) };
    case 'usage':
      return { usage: addUsage(record.usage, event) };
    default:
      return undefined;
  }
}

/** A task's record is its events, added up. Events before `created` add up to nothing. */
export function applyEvent(record: TaskRecord | undefined, event: TaskEvent): TaskRecord | undefined {
  if (record) return { ...record, ...changesOf(record, event), seq: event.seq, updated_at: event.at };
  if (event.type !== 'created') return undefined;
  const { seq, at, type: _type, ...origin } = event;
  return {
    format_version: FORMAT_VERSION,
    ...origin,
    seq,
    log_bytes: 0,
    status: 'queued',
    created_at: at,
    updated_at: at,
    questions: [],
    files_changed: [],
    denied: [],
    warnings: [],
  };
}
