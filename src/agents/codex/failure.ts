import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { classifyFailure, REFUSAL_HINT } from '../classify.ts';

export const turnError = z.object({
  message: z.string(),
  additionalDetails: z.string().nullish(),
  codexErrorInfo: z
    .union([z.string(), z.record(z.string(), z.object({ httpStatusCode: z.number().nullish() }))])
    .nullish()
    .catch(undefined),
});
export type TurnError = z.infer<typeof turnError>;

/** The HTTP status that each of Codex's named failures stands for. */
const STATUSES: Record<string, number> = {
  unauthorized: 401,
  modelNotFound: 404,
  contextWindowExceeded: 413,
  rateLimitExceeded: 429,
  usageLimitExceeded: 429,
  apiKeySpendLimitExceeded: 429,
  projectSpendLimitExceeded: 429,
  organizationSpendLimitExceeded: 429,
  internalServerError: 500,
  serverOverloaded: 503,
  flexUnavailable: 503,
  policyCapacityUnavailable: 503,
};
const UNREACHABLE = 503;
/**
 * The failures in which a policy of the provider's or the user's stopped the turn, and would stop the same request
 * again.
 */
const REFUSALS: ReadonlySet<unknown> = new Set([
  'cyberPolicy',
  'bioPolicy',
  'misalignmentPolicyViolation',
  'inferenceHookDenied',
  'tooManyDenials',
]);

function statusOf({ message, codexErrorInfo: info }: TurnError): number | undefined {
  if (message.startsWith('Missing environment variable')) return STATUSES.unauthorized;
  if (typeof info === 'string') return STATUSES[info];
  const [connection] = Object.values(info ?? {});
  return connection && (connection.httpStatusCode ?? undefined);
}

export function describeTurnError({ message, additionalDetails }: TurnError): string {
  return additionalDetails ? `${message}: ${additionalDetails}` : message;
}

export function classifyTurnError(error: TurnError): DispatchError {
  const text = describeTurnError(error);
  if (error.codexErrorInfo === 'sessionBudgetExceeded') {
    return new DispatchError('budget_exceeded', text, "Raise the budget in Codex's config.toml, or start a new task.");
  }
  if (REFUSALS.has(error.codexErrorInfo)) {
    return new DispatchError('permission_denied', text, REFUSAL_HINT);
  }
  const unreachable = /error sending request|stream disconnected|connection failed/i.test(text);
  const known = classifyFailure(text, statusOf(error));
  return unreachable && known.code === 'agent_crashed' ? classifyFailure(text, UNREACHABLE) : known;
}

/** The error for a request that Codex turned down. */
export function refusalError(method: string, reason: string): DispatchError {
  const message = `Codex refused ${method}: ${reason}`;
  if (/exceeds the maximum length/i.test(reason)) {
    // The oversized text stays in the task's inbox, so Codex would be sent it with any shorter message too.
    const hint = 'Resume with another agent. Or put the bulk of the text in a file, and name that in a new task.';
    return new DispatchError('limit_exceeded', message, hint);
  }
  if (/required MCP servers? failed/i.test(reason)) {
    return new DispatchError('config_error', message, 'Make the server start, then resume.');
  }
  if (/active writer/i.test(reason)) {
    return new DispatchError('conflict', message, 'Close the other Codex that has this session open, then resume.');
  }
  if (/invalid (?:session|thread) id/i.test(reason)) return classifyFailure(`Session not found. ${message}`);
  const known = classifyFailure(message);
  if (known.code !== 'agent_crashed') return known;
  return /config|requirements/i.test(reason)
    ? new DispatchError('config_error', message, "Correct Codex's config.toml, then resume.")
    : new DispatchError('protocol_error', message, 'Update Codex and dispatch, then resume.');
}
