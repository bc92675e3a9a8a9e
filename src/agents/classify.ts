import { DispatchError, type ErrorCode } from '../core/errors.ts';

/**
 * Finds an HTTP status that is named as one, or leads the text. Other numbers do not count: a stack trace holds many.
 */
const STATUS = /(?:^|\b(?:status(?: ?code)?|error|http(?:\/[\d.]+)?|code)["':= ]+)([45]\d\d)\b/i;
const RETRY_AFTER = /(?:retry[- ]after|(?:try again|retry(?:ing)?|reset) in)\D{0,3}(\d+(?:\.\d+)?) ?(ms|m|h|day)?/i;
const SECONDS: Record<string, number> = { ms: 0.001, m: 60, h: 3600, day: 86_400 };

/** The providers' wordings for a request that does not fit the context window. */
const OVERFLOW = [
  '(?:prompt|input|context) (?:is )?too (?:long|large)',
  'context[_ ]?(?:window|length|overflow|size)',
  'max(?:imum)? (?:context|prompt length|allowed input length)',
  'exceeds the maximum number of tokens|prompt token count.{0,40}exceeds|model token limit',
  'request_too_large|range of input length|reduce the length of the messages',
  // Amazon Bedrock says "too many tokens" of a rate limit too.
  '(?<!throttl.{0,40})too many tokens',
];

const KINDS: { code: ErrorCode; statuses?: number[]; words: RegExp; hint: string; retryable?: boolean }[] = [
  {
    code: 'session_not_found',
    words: /no (?:conversation|session|rollout) found|(?:session|thread) not found|not match any session/i,
    hint: 'Check the session id, or resume to continue from the checkpoint.',
  },
  {
    code: 'context_overflow',
    statuses: [413],
    words: new RegExp(OVERFLOW.join('|'), 'i'),
    hint: 'Start a new task with less input, or resume with a model that has a larger context window.',
  },
  {
    code: 'auth',
    statuses: [401, 403],
    words: /unauthori[sz]ed|unauthenticated|authentication|invalid[_ ](?:x-)?api[_ -]key|no api key|not logged in/i,
    hint: 'Log in to the agent, then resume.',
  },
  // An exhausted account is a reason to hand the task over, as a rate limit is. But no wait lifts it.
  {
    code: 'rate_limit',
    statuses: [402],
    words: /credit balance is too low|insufficient[_ ](?:credits|balance|funds)|payment required/i,
    hint: "Add credit to the account at the model's provider, then resume.",
    retryable: false,
  },
  {
    code: 'rate_limit',
    statuses: [429],
    words: /rate[_ -]?limit|too many requests|usage limit|quota|resource_exhausted|throttl/i,
    hint: 'Wait for the limit to lift, then resume.',
  },
  {
    code: 'model_not_found',
    statuses: [404],
    words: /model[_ ]?not[_ ]?found|(?:unknown|invalid|no such) model|models?\b.{0,80}(?:not found|does not exist)/i,
    hint: 'Call list_models, then resume with one of the models that it names.',
  },
  {
    code: 'agent_crashed',
    statuses: [408, 500, 502, 503, 504, 529],
    words: /overloaded|internal server error|service unavailable|bad gateway|ECONNRESET|ECONNREFUSED|connection error/i,
    hint: "The model's service failed or cannot be reached. Resume when it is back.",
    retryable: true,
  },
];

/** The hint for a request that the model or its provider declines. */
export const REFUSAL_HINT = 'Resume with another request, or use another model or agent.';

function retryAfter(text: string): number | undefined {
  const [, amount, unit = ''] = RETRY_AFTER.exec(text) ?? [];
  return amount ? Math.ceil(Number(amount) * (SECONDS[unit.toLowerCase()] ?? 1)) : undefined;
}

/** Names the kind of an agent's failure from its text and, where the agent reports one, the HTTP status. */
export function classifyFailure(text: string, httpStatus?: number): DispatchError {
  const sample = text.slice(0, 4000);
  const status = httpStatus ?? Number(STATUS.exec(sample)?.[1]);
  const kind =
    KINDS.find(({ statuses }) => statuses?.includes(status)) ?? KINDS.find(({ words }) => words.test(sample));
  if (!kind) {
    return new DispatchError('agent_crashed', text, "Read the task's outputs folder for the cause, then resume.");
  }
  const retry_after_seconds = kind.code === 'rate_limit' ? retryAfter(sample) : undefined;
  return new DispatchError(kind.code, text, kind.hint, { retryable: kind.retryable, retry_after_seconds });
}

/** Adds a wait to a rate limit's error, where the agent reported the wait apart from the failure's text. */
export function withRetryAfter(error: DispatchError, seconds: number | undefined): DispatchError {
  if (error.code !== 'rate_limit' || !error.retryable || seconds === undefined || !(seconds > 0)) return error;
  return new DispatchError(error.code, error.message, error.hint, { retry_after_seconds: Math.ceil(seconds) });
}
