import { DispatchError } from '../../core/errors.ts';
import { classifyFailure, withRetryAfter } from '../classify.ts';
import type { Action, AgentEvent } from '../driver.ts';
import { NO_FINAL_MESSAGE } from '../warnings.ts';
import { actionOf, subjectOf, type ToolFolders } from './actions.ts';
import { type ChatMessage, type PiRecord, type PiUsage, type RecordOf, reportIn, textOf } from './protocol.ts';

interface Translator {
  /** The events that one record of pi's output stands for. */
  read(record: PiRecord): AgentEvent[];
  /** Why the latest model request failed, if it did. */
  failure(): DispatchError | undefined;
  /** Returns the turn's outcome. The next record belongs to a new turn. */
  endTurn(): { text: string } | DispatchError;
}

interface Turn {
  /** The latest text from a model request that succeeded. */
  text?: string;
  failure?: DispatchError;
  retryAfter?: number;
  aborted?: boolean;
}

function usageEvents(usage: PiUsage | undefined): AgentEvent[] {
  if (!usage) return [];
  const input_tokens = usage.input + usage.cacheRead + usage.cacheWrite;
  if (input_tokens + usage.output === 0) return [];
  // pi 1.10.0 prices a model at 0 when it knows no price.
  const cost_usd = usage.cost?.total || null;
  return [{ type: 'usage', input_tokens, output_tokens: usage.output, cached_input_tokens: usage.cacheRead, cost_usd }];
}

/** The seconds to wait by a Retry-After header, which holds seconds or a date. */
const secondsToWait = (header: string) =>
  Number.isNaN(Number(header)) ? (Date.parse(header) - Date.now()) / 1000 : Number(header);

export function createTranslator(toolFolders: ToolFolders): Translator {
  const calls = new Map<string, { name: string; action: Action }>();
  let turn: Turn = {};

  function reply(message: ChatMessage): AgentEvent[] {
    const { stopReason, errorMessage = 'The model request failed.' } = message;
    const text = textOf(message);
    const { retryAfter } = turn;
    turn.retryAfter = undefined;
    turn.failure = stopReason === 'error' ? withRetryAfter(classifyFailure(errorMessage), retryAfter) : undefined;
    turn.aborted = stopReason === 'aborted';
    // The text of a failed or aborted request is a fragment, and is dropped.
    if (turn.failure || turn.aborted) return [];
    turn.text = text || turn.text || '';
    const events = message.content.flatMap(({ thinking }): AgentEvent[] =>
      thinking ? [{ type: 'thought', text: thinking }] : [],
    );
    if (text) events.push({ type: 'message', text });
    if (stopReason === 'stop' && !turn.text) events.push({ type: 'warning', message: NO_FINAL_MESSAGE });
    if (stopReason === 'length') events.push({ type: 'warning', message: "A reply was cut at the model's limit." });
    return events;
  }

  function toolResult({ toolCallId: id, result, isError }: RecordOf<'tool_execution_end'>): AgentEvent[] {
    const call = calls.get(id);
    calls.delete(id);
    const output = textOf(result);
    const changed = !isError && call?.action.kind === 'edit' ? call.action.paths : [];
    return [
      { type: 'tool_result', id, ok: !isError, output },
      ...changed.map((path): AgentEvent => ({ type: 'file_change', path })),
    ];
  }

  function read(record: PiRecord): AgentEvent[] {
    switch (record.type) {
      case 'message_end':
        return [
          ...(record.message.role === 'assistant' ? reply(record.message) : []),
          ...usageEvents(record.message.usage),
        ];
      case 'tool_execution_start': {
        const { toolCallId: id, toolName: name } = record;
        const action = actionOf(name, record.args, toolFolders);
        calls.set(id, { name, action });
        return [{ type: 'tool_call', id, name, input: subjectOf(action) }];
      }
      case 'tool_execution_end':
        return toolResult(record);
      case 'auto_retry_start':
      case 'summarization_retry_scheduled': {
        const { errorMessage: message, attempt, delayMs } = record;
        return [{ type: 'retry', message, attempt, delay_seconds: delayMs / 1000 }];
      }
      case 'compaction_end':
        return record.errorMessage
          ? [{ type: 'warning', message: record.errorMessage }]
          : usageEvents(record.result?.usage);
      case 'entry_appended':
        return usageEvents(record.entry.usage);
      case 'extension_error':
        return [{ type: 'warning', message: `The pi extension ${record.extensionPath} failed: ${record.error}` }];
      case 'extension_ui_request': {
        const report = reportIn(record);
        if (report?.kind === 'rate_limited') turn.retryAfter = secondsToWait(report.retryAfter);
        const { method, message, notifyType = 'info' } = record;
        if (method !== 'notify' || !message) return [];
        // pi reports an MCP server that failed in a `notify` dialog.
        return [notifyType === 'info' ? { type: 'raw', text: message } : { type: 'warning', message }];
      }
      case 'session':
        return [{ type: 'session', session_id: record.id }];
      case 'agent_settled':
        turn.aborted ||= record.aborted;
        return [];
      case 'unknown':
        return [{ type: 'raw', text: record.text }];
      case 'response':
        return [];
    }
  }

  return {
    read,
    failure: () => turn.failure,
    endTurn() {
      const { text, failure, aborted } = turn;
      turn = {};
      calls.clear();
      if (aborted) return new DispatchError('invalid_state', 'The turn was interrupted.', 'Resume to go on.');
      if (failure) return failure;
      if (text !== undefined) return { text };
      return new DispatchError(
        'protocol_error',
        'pi ended the turn without a reply from the model.',
        'Check whether one of your pi extensions takes over prompts, then resume.',
      );
    },
  };
}
