import { DispatchError, type ErrorCode } from '../../core/errors.ts';
import { classifyFailure, REFUSAL_HINT, withRetryAfter } from '../classify.ts';
import type { MessageOf, SystemMessage } from './protocol.ts';

type Result = MessageOf<'result'>;

/** The HTTP status for each of Claude Code's error names. It outranks the real status, which is often just 400. */
const STATUS_OF: Record<string, number> = {
  authentication_failed: 401,
  cloud_credential_error: 401,
  org_disabled_credential: 401,
  api_key_auth_disabled: 401,
  invalid_credential_header: 401,
  org_pin_api_key_conflict: 401,
  org_pin_mismatch: 401,
  org_verify_failed: 401,
  org_config_refused: 401,
  org_signin_ended: 401,
  gateway_signin_required: 401,
  billing_error: 402,
  oauth_org_not_allowed: 403,
  account_on_hold: 403,
  verification_required: 403,
  gateway_access_denied: 403,
  model_not_found: 404,
  prompt_too_long: 413,
  blocking_limit: 413,
  rapid_refill_breaker: 413,
  message_over_context_limit: 413,
  rate_limit: 429,
  server_error: 500,
  org_config_required_unavailable: 503,
  remote_settings_required_unavailable: 503,
  overloaded: 529,
};

type Meaning = [code: ErrorCode, hint: string];
const UPDATE = 'Update Claude Code (claude update), then try again.';
const REFUSED: Meaning = ['permission_denied', REFUSAL_HINT];

/** The meaning of each of Claude Code's error names for which no HTTP status stands. */
const MEANING_OF: Record<string, Meaning> = {
  error_max_turns: ['turn_limit', 'Call resume to give it as many again.'],
  error_max_budget_usd: ['budget_exceeded', 'Call resume to give it as much again.'],
  max_output_tokens: ['limit_exceeded', 'Resume, and ask for the work in smaller pieces.'],
  refusal: REFUSED,
  safety_monitor_blocked: REFUSED,
  dlp_request_denied: REFUSED,
  bypass_root: ['permission_denied', 'Use the permission "auto", or run dispatch as a user other than root.'],
  cli_version_too_old: ['unsupported', UPDATE],
  claude_code_version_too_old: ['unsupported', UPDATE],
  session_held_by_background: ['conflict', 'Stop the background session of Claude Code that has it, then resume.'],
  resume_target_not_found: ['session_not_found', 'Check the session id, or resume to continue from the checkpoint.'],
};

const LONGEST_RATE_LIMIT_WAIT_MS = 5000;

export function protocolError(message: string): DispatchError {
  return new DispatchError('protocol_error', message, UPDATE);
}

export function interrupted(): DispatchError {
  return new DispatchError('agent_crashed', 'The turn was interrupted.', 'Resume the task to continue.');
}

/** Facts from the messages before a result that explain a failure better than the result does. */
export interface FailureClues {
  kind?: string;
  /** When a subscription's limit lifts, in seconds since 1970. */
  resetsAt?: number;
}

/** The error for a turn that a hook of the user's cut short, which Claude Code 2.1.353 calls a success. */
function hookFailure({ prompt_ending, terminal_reason, result }: Result): DispatchError | undefined {
  if (prompt_ending) {
    const hint = "Change the message, or the UserPromptSubmit hook in Claude Code's settings, then resume.";
    return new DispatchError('permission_denied', result || 'A hook kept the prompt from the model.', hint);
  }
  if (terminal_reason !== 'hook_stopped' && terminal_reason !== 'tool_deferred') return undefined;
  const message = `A hook ended the turn at a tool call (${terminal_reason}).`;
  return new DispatchError('permission_denied', message, "Check the hooks in Claude Code's settings, then resume.");
}

/** The error in a result, if any. A failed request has `subtype: "success"` too, so `is_error` decides. */
export function resultFailure(result: Result, { kind, resetsAt }: FailureClues): DispatchError | undefined {
  const { subtype, startup_failure_reason: atStart, terminal_reason, stop_reason, api_error } = result;
  if (result.prompt_ending || (!result.is_error && subtype === 'success')) return hookFailure(result);
  const reason = terminal_reason ?? subtype;
  if (reason.startsWith('aborted')) return interrupted();
  const text = result.result || result.errors.join('\n') || `Claude Code ended the turn: ${reason}.`;
  // Claude Code 2.1.353 says `max_output_tokens` for a reply that filled the context window too.
  const filled = api_error === 'max_output_tokens' && /context window/.test(text);
  const names = filled ? [] : [subtype, atStart, terminal_reason, stop_reason, api_error, kind];
  const first = <Value>(table: Record<string, Value>) => names.map((name) => table[name ?? '']).find(Boolean);

  const meaning = first(MEANING_OF);
  if (meaning) return new DispatchError(meaning[0], text, meaning[1]);
  const status = first(STATUS_OF) ?? result.api_error_status ?? undefined;
  if (atStart && !status) {
    return new DispatchError('config_error', text, 'Make `claude` start in a terminal in that folder, then resume.');
  }
  return withRetryAfter(classifyFailure(text, status), resetsAt && resetsAt - Date.now() / 1000);
}

export function describeRetry({ error, error_status }: SystemMessage<'api_retry'>): string {
  return error_status
    ? `The model's service answered ${error_status} (${error}).`
    : "The model's service did not answer.";
}

/**
 * The failure to report instead of waiting for a retry. Claude Code 2.1.353 tries a 401 or a 429 ten more times, for
 * three minutes. One more try is enough to renew a login, and two to get over a short burst.
 */
export function hopelessRetry(retry: SystemMessage<'api_retry'>): DispatchError | undefined {
  const { attempt, retry_delay_ms: delay } = retry;
  const error = classifyFailure(describeRetry(retry), retry.error_status ?? STATUS_OF[retry.error]);
  if (error.code === 'auth' && attempt > 1) return error;
  if (error.code !== 'rate_limit' || (attempt <= 2 && delay <= LONGEST_RATE_LIMIT_WAIT_MS)) return undefined;
  // Claude Code's back-off doubles from half a second, with up to a quarter added. A longer delay is the service's.
  const ownBackoff = 625 * 2 ** (attempt - 1);
  return withRetryAfter(error, delay > ownBackoff ? delay / 1000 : undefined);
}
