import type { ErrorCode } from '../core/errors.ts';
import type { Status } from '../core/status.ts';
import type { Task } from '../tasks/views/task.ts';

const BY_ERROR: Partial<Record<ErrorCode, number>> = {
  invalid_input: 2,
  agent_not_found: 3,
  agent_not_installed: 4,
  auth: 5,
  unsupported: 6,
  config_error: 7,
  task_not_found: 8,
  session_not_found: 8,
  timeout: 11,
  idle_timeout: 11,
  agent_crashed: 12,
  rate_limit: 14,
  context_overflow: 15,
};

/** A task that is still busy after a wait has outlasted that wait. */
const BY_STATUS: Record<Status, number> = {
  completed: 0,
  failed: 1,
  queued: 11,
  running: 11,
  interrupted: 12,
  cancelled: 13,
  input_required: 16,
};

/** What a shell gives for a command that Ctrl-C ended. */
export const LEFT_BY_USER = 130;

export const errorExitCode = (code: ErrorCode): number => BY_ERROR[code] ?? 1;

export const statusExitCode = (status: Status): number => BY_STATUS[status];

/** For a task that was followed or awaited. */
export function taskExitCode({ status, error }: Task): number {
  return status === 'failed' && error ? errorExitCode(error.code) : BY_STATUS[status];
}
