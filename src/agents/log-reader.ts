import type { DispatchError } from '../core/errors.ts';
import type { AgentEvent } from './driver.ts';

export type Outcome = { text: string } | { error: DispatchError };

/**
 * Reads the JSON lines that one process printed. Returns the last turn's outcome, or nothing if that turn did not end.
 */
export type LogReader = (
  lines: Iterable<object>,
  emit: (event: AgentEvent) => void,
  cwd: string,
) => Outcome | undefined;
