import type { DispatchError } from '../../core/errors.ts';
import type { LogReader, Outcome } from '../log-reader.ts';
import { hopelessRetry } from './failure.ts';
import { readMessage } from './protocol.ts';
import { createTranslator } from './translate.ts';

/** Reads a saved log of Claude Code's `--output-format stream-json`, with or without a two-way input. */
export const readClaudeLog: LogReader = (lines, emit, cwd) => {
  let folder = cwd;
  let outcome: Outcome | undefined;
  /** The failure for which a turn that kept retrying was stopped. */
  let hopeless: DispatchError | undefined;
  const translate = createTranslator(emit, () => folder);
  for (const line of lines) {
    const message = readMessage(line);
    if (!message) continue;
    if (message.type === 'system' && message.subtype === 'init') {
      [folder, outcome, hopeless] = [message.cwd ?? folder, undefined, undefined];
    } else if (message.type === 'system' && message.subtype === 'api_retry') hopeless = hopelessRetry(message);
    else if (message.type === 'assistant') hopeless = undefined;
    else if (message.type === 'control_request' && message.request?.subtype === 'hook_callback') {
      folder = message.request.input.cwd ?? folder;
    }
    outcome = translate(message) ?? outcome;
  }
  return hopeless ? { error: hopeless } : outcome;
};
