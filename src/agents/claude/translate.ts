import { oneLine } from '../../core/text.ts';
import type { AgentEvent } from '../driver.ts';
import type { Outcome } from '../log-reader.ts';
import { declinedForm, NO_FINAL_MESSAGE } from '../warnings.ts';
import { describeRetry, type FailureClues, resultFailure } from './failure.ts';
import type { Message, MessageOf } from './protocol.ts';
import { createTodoList } from './todos.ts';
import { actionOf, describeInput, isHarmless, REFUSAL, type ToolUse } from './tools.ts';
import { createUsageMeter } from './usage.ts';

/** What the model is told when it calls a tool that the permission took away. */
const DISABLED_TOOL = /No such tool available: \S+ \S+ (?:is disabled|exists but is not enabled)/;

/**
 * Turns one stream of Claude Code's output into events. The function that it returns takes each message, and gives an
 * outcome for each result. `cwd` tells where relative paths start: a `cd` in the shell moves that for every tool.
 */
export function createTranslator(emit: (event: AgentEvent) => void, cwd: () => string) {
  const calls = new Map<string, ToolUse>();
  const meter = createUsageMeter();
  const followTodos = createTodoList();
  let session = '';
  let clues: FailureClues = {};
  let lastText = '';
  const warn = (message: string) => emit({ type: 'warning', message });

  function onAssistant({ message, parent_tool_use_id: subagent, error }: MessageOf<'assistant'>) {
    if (!subagent) clues.kind = error;
    if (error) return;
    for (const block of message.content) {
      if (block.type === 'tool_use') {
        calls.set(block.id, block);
        emit({ type: 'tool_call', id: block.id, name: block.name, input: describeInput(block) });
      } else if (block.type === 'thinking') {
        if (block.thinking) emit({ type: 'thought', text: block.thinking });
      } else if (block.text && !subagent) {
        lastText = block.text;
        emit({ type: 'message', text: block.text });
      }
    }
  }

  function onToolResults({ message, tool_use_result, tool_result_meta }: MessageOf<'user'>) {
    for (const { tool_use_id: id, is_error, content: output } of message.content) {
      const use = calls.get(id);
      calls.delete(id);
      const verdict = tool_result_meta.find((meta) => meta.id === id)?.permission_decision;
      // The refusals of `approve` are recorded by its caller.
      const rejected =
        verdict?.decision === 'reject' && !verdict.source.startsWith('user') && !output.includes(REFUSAL);
      const refused = use && is_error && (rejected || (!isHarmless(use) && DISABLED_TOOL.test(output)));
      const denied = refused ? { denied: oneLine(`${use.name}: ${describeInput(use)}`, 300) } : {};
      emit({ type: 'tool_result', id, ok: !is_error, output, ...denied });
      if (!use || is_error) continue;

      const action = actionOf(use, cwd());
      if (action.kind === 'edit') for (const path of action.paths) emit({ type: 'file_change', path });
      const progress = followTodos(use, tool_use_result);
      if (progress) emit({ type: 'plan', ...progress });
    }
  }

  function onSystem(message: MessageOf<'system'>) {
    if (message.subtype === 'init') {
      const { session_id, model } = message;
      // Every turn opens with `init`.
      if (session !== `${session_id} ${model}`) emit({ type: 'session', session_id, model });
      session = `${session_id} ${model}`;
    } else if (message.subtype === 'api_retry') {
      const delay_seconds = Math.round(message.retry_delay_ms) / 1000;
      emit({ type: 'retry', message: describeRetry(message), attempt: message.attempt, delay_seconds });
    } else if (message.subtype === 'model_fallback' || message.subtype === 'model_refusal_fallback') {
      warn(`Claude Code fell back from ${message.original_model} to ${message.fallback_model}.`);
    } else if (message.subtype === 'informational') warn(message.content);
  }

  function onStreamEvent(message: MessageOf<'stream_event'>) {
    const usage = meter.streamed(message);
    if (usage) emit({ type: 'usage', ...usage });
    // After `max_tokens`, Claude Code has the model go on in a new message.
    if (message.event.type === 'message_delta' && message.event.delta?.stop_reason === 'max_tokens') {
      warn("A reply was cut at the model's limit, so the result may hold only what followed.");
    }
  }

  function onRequest({ request }: MessageOf<'control_request'>) {
    if (!request) warn("Refused a request of Claude Code's that dispatch does not know. The task's outputs hold it.");
    else if (request.subtype === 'elicitation') {
      warn(declinedForm(request.mcp_server_name, request.message));
    }
  }

  function onResult(result: MessageOf<'result'>): Outcome {
    const usage = meter.settled(result);
    if (usage) emit({ type: 'usage', ...usage });
    const error = resultFailure(result, clues);
    const text = result.result || lastText;
    if (!error && !result.result && result.terminal_reason === 'completed') {
      warn(NO_FINAL_MESSAGE);
    }
    clues = {};
    lastText = '';
    return error ? { error } : { text };
  }

  return (message: Message): Outcome | undefined => {
    if (message.type === 'result') return onResult(message);
    if (message.type === 'assistant') onAssistant(message);
    else if (message.type === 'user') onToolResults(message);
    else if (message.type === 'system') onSystem(message);
    else if (message.type === 'stream_event') onStreamEvent(message);
    else if (message.type === 'control_request') onRequest(message);
    else if (message.type === 'rate_limit_event') {
      const { status, resetsAt } = message.rate_limit_info;
      clues.resetsAt = status === 'rejected' ? resetsAt : undefined;
    }
    return undefined;
  };
}
