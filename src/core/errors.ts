import * as z from 'zod';

export const errorCode = z.enum([
  'invalid_input',
  'invalid_state',
  'task_not_found',
  'skill_not_found',
  'agent_not_found',
  'agent_not_installed',
  'unsupported',
  'permission_denied',
  'depth_exceeded',
  'limit_exceeded',
  'config_error',
  'storage_error',
  'conflict',
  'auth',
  'rate_limit',
  'context_overflow',
  'model_not_found',
  'session_not_found',
  'timeout',
  'idle_timeout',
  'budget_exceeded',
  'turn_limit',
  'verify_failed',
  'setup_failed',
  'dependency_failed',
  'agent_crashed',
  'protocol_error',
  'internal',
]);
export type ErrorCode = z.infer<typeof errorCode>;

export const errorInfo = z.object({
  code: errorCode,
  message: z.string(),
  hint: z.string(),
  retryable: z.boolean(),
  retry_after_seconds: z.number().optional(),
});
export type ErrorInfo = z.infer<typeof errorInfo>;

/** Failures where the same request can succeed later with nothing changed. */
const RETRYABLE: ReadonlySet<ErrorCode> = new Set(['rate_limit', 'conflict', 'idle_timeout']);

/** Every failure that a user can see: what happened (`message`) and what to do next (`hint`). */
export class DispatchError extends Error {
  override readonly name = 'DispatchError';
  readonly code: ErrorCode;
  readonly hint: string;
  readonly retryable: boolean;
  readonly retry_after_seconds?: number;

  constructor(
    code: ErrorCode,
    message: string,
    hint: string,
    retry: Partial<Pick<ErrorInfo, 'retryable' | 'retry_after_seconds'>> = {},
  ) {
    super(message);
    this.code = code;
    this.hint = hint;
    this.retryable = retry.retryable ?? RETRYABLE.has(code);
    this.retry_after_seconds = retry.retry_after_seconds;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's code for a failed call, such as `ENOENT`. */
export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

const STORAGE_HINTS: Record<string, string> = {
  ENOSPC: 'The disk is full. Free some space and try again.',
  EDQUOT: 'The disk quota is used up. Free some space and try again.',
  EFBIG: 'The file is larger than this process may write. Raise the limit (ulimit -f) and try again.',
  EROFS: 'The folder is read-only. Make it writable, or keep tasks elsewhere with --root.',
  EACCES: 'Give your user access to that path, or keep tasks elsewhere with --root.',
  EPERM: 'Give your user access to that path, or keep tasks elsewhere with --root.',
  ENOENT: 'The path was moved or deleted. Put it back and try again.',
  ENOTDIR: 'A file stands where a folder is needed. Move it away and try again.',
  EEXIST: 'A file stands where a folder is needed. Move it away and try again.',
  EISDIR: 'A folder stands where a file is needed. Move it away and try again.',
  ELOOP: 'A symbolic link stands where a plain file is needed. Remove the link and try again.',
  EIO: 'The disk reported a fault. Check it and try again.',
};

/** Any thrown value in the form that results and task files carry. */
export function describeError(error: unknown): ErrorInfo {
  if (error instanceof DispatchError) {
    const { code, message, hint, retryable, retry_after_seconds } = error;
    return { code, message, hint, retryable, ...(retry_after_seconds === undefined ? {} : { retry_after_seconds }) };
  }
  const message = messageOf(error);
  const hint = STORAGE_HINTS[errnoOf(error) ?? ''];
  return hint
    ? { code: 'storage_error', message, hint, retryable: false }
    : { code: 'internal', message, hint: 'This is a fault in dispatch. Please report it.', retryable: false };
}
