import { progressOf } from '../../core/checklist.ts';
import { DispatchError } from '../../core/errors.ts';
import { classifyFailure, REFUSAL_HINT } from '../classify.ts';
import type { AgentEvent } from '../driver.ts';
import { actionOf, nameOf, subjectOf } from './actions.ts';
import { protocolError } from './failure.ts';
import { createMessages } from './messages.ts';
import type { Dialect, TranscriptEntry } from './profile.ts';
import { type PromptResponse, type ToolCall, type Update, update } from './protocol.ts';
import { createUsage } from './usage.ts';

interface Translator {
  /** The events that one `session/update` stands for. */
  read(update: unknown): AgentEvent[];
  /** The events for the entries that were added to the transcript since the last call. */
  catchUp(): AgentEvent[];
  /** Records a tool call that awaits permission, and returns all that is known of the call. */
  asked(call: ToolCall): { call: ToolCall; events: AgentEvent[] };
  /** Ends a tool call that was refused, since not every agent reports that end. */
  refused(id: string, reason: string): AgentEvent[];
  /** The outcome of a prompt, given its response or its error. */
  end(response: PromptResponse | DispatchError): { events: AgentEvent[]; outcome: { text: string } | DispatchError };
}

type Chunk = Extract<Update, { messageId?: string }>;

const CUT_REPLY = "A reply was cut at the model's limit.";
const NO_REPLY = 'The agent ended its turn without a reply or a tool call.';

/** The failure that a stop reason stands for, if any. */
function stopFailure(stopReason: string, { stopsBeforeOverflow }: Dialect): DispatchError | undefined {
  switch (stopReason) {
    case 'end_turn':
      return undefined;
    case 'max_tokens':
      return stopsBeforeOverflow ? classifyFailure('The conversation no longer fits the context window.') : undefined;
    case 'cancelled':
      return new DispatchError('invalid_state', 'The turn was interrupted.', 'Resume to go on.');
    case 'max_turn_requests':
      return new DispatchError('turn_limit', 'The agent reached its limit of model requests.', 'Resume to go on.');
    case 'refusal':
      return new DispatchError('permission_denied', 'The model refused to go on.', REFUSAL_HINT);
    default:
      return protocolError(`The agent stopped its turn for the unknown reason ${JSON.stringify(stopReason)}.`);
  }
}

function outputOf({ content = [], rawOutput }: ToolCall): string {
  const shown = content.flatMap((part) => part.content?.text ?? []).join('\n');
  return shown || (typeof rawOutput === 'string' ? rawOutput : (JSON.stringify(rawOutput) ?? ''));
}

export function createTranslator(
  dialect: Dialect,
  cwd: string,
  totals?: Record<string, number>,
  newEntries = (): TranscriptEntry[] => [],
): Translator {
  const usage = createUsage(dialect.usage, totals);
  const messages = createMessages(dialect);
  const calls = new Map<string, { call: ToolCall; stage: 'unannounced' | 'open' | 'ended' }>();

  const catchUp = () =>
    newEntries().flatMap((entry): AgentEvent[] => {
      messages.recorded(entry);
      if (entry.tokens) return usage.recorded(entry.tokens);
      return entry.failure ? [{ type: 'retry', message: entry.failure }] : [];
    });
  const flush = () => [...catchUp(), ...messages.flush()];

  /** Begins a tool call. An agent may use an earlier call's id again. */
  function begin(id: string): void {
    if (calls.get(id)?.stage === 'ended') calls.delete(id);
  }

  function chunk({ sessionUpdate, content: { text }, messageId: id, _meta }: Chunk): AgentEvent[] {
    if (dialect.usage === 'chunks' && _meta?.usage) {
      return [...catchUp(), ...messages.release(), ...usage.events(_meta.usage)];
    }
    const type = sessionUpdate === 'agent_message_chunk' ? 'message' : 'thought';
    return text ? messages.add({ type, id }, text) : [];
  }

  function tool(change: ToolCall, isAsked = false): AgentEvent[] {
    const id = change.toolCallId;
    const entry = calls.get(id) ?? { call: change, stage: 'unannounced' };
    if (entry.stage === 'ended') return [];
    const before = entry.call;
    const given = Object.entries(dialect.describe?.(change) ?? change).filter(([, value]) => value !== undefined);
    const call = { ...before, ...Object.fromEntries(given) };
    // A pending call may not have its arguments yet.
    const announces = entry.stage === 'unannounced' && (isAsked || (call.status ?? 'pending') !== 'pending');
    calls.set(id, { call, stage: announces ? 'open' : entry.stage });
    const action = actionOf(call, cwd);
    const events = flush();
    if (announces) events.push({ type: 'tool_call', id, name: nameOf(call), input: subjectOf(action) });
    if (call.status !== 'completed' && call.status !== 'failed') return events;
    calls.set(id, { call: { toolCallId: id }, stage: 'ended' });
    const ok = call.status === 'completed';
    // The result's content replaces the diff that named the files.
    const edits = [action, actionOf(before, cwd)].flatMap((seen) => (ok && seen.kind === 'edit' ? seen.paths : []));
    const output = outputOf(call);
    const denied = !ok && dialect.deniedText?.test(output) ? { denied: subjectOf(action) || output } : {};
    return [
      ...events,
      ...[...new Set(edits)].map((path): AgentEvent => ({ type: 'file_change', path })),
      { type: 'tool_result', id, ok, output, ...denied },
    ];
  }

  function read(value: unknown): AgentEvent[] {
    const { data } = update.safeParse(value);
    switch (data?.sessionUpdate) {
      case 'agent_message_chunk':
      case 'agent_thought_chunk':
        return chunk(data);
      case 'tool_call':
        begin(data.toolCallId);
        return tool(data);
      case 'tool_call_update':
        return tool(data);
      case 'plan': {
        const steps = data.entries.map(({ content, status }) => ({
          text: content,
          state: status === 'completed' ? ('done' as const) : ('open' as const),
        }));
        return [...flush(), { type: 'plan', ...progressOf(steps) }];
      }
      case 'usage_update':
        if (data.cost?.currency === 'USD') usage.setCost(data.cost.amount);
        return [];
      case undefined:
        return [];
    }
  }

  const end: Translator['end'] = (response) => {
    const reply = response instanceof DispatchError ? undefined : response;
    const isWhole = reply && reply.stopReason !== 'cancelled';
    const events = [
      ...flush().filter(({ type }) => isWhole || (type !== 'message' && type !== 'thought')),
      ...usage.events(dialect.usage === 'chunks' ? undefined : reply?.usage),
    ];
    const { text, failure } = messages.endTurn();
    const calledTools = calls.size > 0;
    calls.clear();
    // The program's notice of a failure can name a kind of failure that its error does not.
    if (response instanceof DispatchError) {
      return { events, outcome: response.code === 'agent_crashed' ? (failure ?? response) : response };
    }
    const error = stopFailure(response.stopReason, dialect) ?? failure;
    if (error) return { events, outcome: error };
    if (response.stopReason === 'max_tokens') events.push({ type: 'warning', message: CUT_REPLY });
    // Gemini CLI 0.72.0 ends a turn with no text when the provider blocks the reply, or sends a malformed one.
    else if (!text && !calledTools) events.push({ type: 'warning', message: NO_REPLY });
    return { events, outcome: { text } };
  };

  return {
    read,
    catchUp,
    asked(request) {
      begin(request.toolCallId);
      const events = tool(request, true);
      return { call: calls.get(request.toolCallId)?.call ?? request, events };
    },
    refused: (id, reason) => tool({ toolCallId: id, status: 'failed', content: [], rawOutput: reason }),
    end,
  };
}
