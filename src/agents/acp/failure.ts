import { DispatchError } from '../../core/errors.ts';
import { classifyFailure } from '../classify.ts';

const AUTH_REQUIRED = -32000;
const NOT_FOUND = -32002;

interface RpcError {
  code: number;
  message: string;
  data?: unknown;
}

export const protocolError = (message: string) =>
  new DispatchError('protocol_error', message, "Update the agent and dispatch, and check the agent's arguments.");

/** The error for a request that the agent turned down. `method` has a default because a saved log does not show it. */
export function failureOf({ code, message, data }: RpcError, method = 'session/prompt'): DispatchError {
  const details = data instanceof Object && 'details' in data ? data.details : data;
  const detail = typeof details === 'string' ? details : JSON.stringify(details ?? undefined);
  const saysAll = detail && typeof details === 'string' && message === 'Internal error';
  const text = saysAll ? detail : [message, detail].filter(Boolean).join(': ');
  // Qwen Code 0.24.4 ends a turn with `loop_detected` when the model goes round in circles.
  if (data instanceof Object && 'errorKind' in data && data.errorKind === 'loop_detected') {
    return new DispatchError('turn_limit', message, 'Resume with a more specific request.');
  }
  if (code === AUTH_REQUIRED) return classifyFailure(text, 401);
  if (code === NOT_FOUND && method !== 'session/prompt') return classifyFailure(`Session not found: ${text}`);
  // Gemini CLI 0.72.0 gives the HTTP status as the code, and 500 where it has lost that, as for an unknown model.
  const byWords = classifyFailure(text);
  if (code === 500 && byWords.code !== 'agent_crashed') return byWords;
  return classifyFailure(text, code >= 400 && code < 600 ? code : undefined);
}
