import { homedir } from 'node:os';
import { DispatchError } from '../../core/errors.ts';
import { classifyFailure } from '../classify.ts';
import type { LogReader, Outcome } from '../log-reader.ts';
import { parseRecord, replies } from './protocol.ts';
import { createTranslator } from './translate.ts';

/** Reads a saved log of pi's `--mode rpc` or `--mode json`. */
export const readPiLog: LogReader = (lines, emit, cwd) => {
  const toolFolders = { cwd, home: homedir() };
  const translator = createTranslator(toolFolders);
  let outcome: Outcome | undefined;
  for (const line of lines) {
    const record = parseRecord(line);
    if (!record) continue;
    for (const event of translator.read(record)) emit(event);
    if (record.type === 'session') toolFolders.cwd = record.cwd ?? cwd;
    else if (record.type === 'message_end') outcome = undefined;
    else if (record.type === 'response') {
      const state = replies.get_state.safeParse(record.data).data;
      if (state) emit({ type: 'session', session_id: state.sessionId, model: state.model?.id });
      if (record.error) outcome ??= { error: classifyFailure(record.error) };
    } else if (record.type === 'agent_settled') {
      // A turn that was stopped between retries ends as interrupted, which says less than the request's failure.
      const failure = translator.failure();
      const end = translator.endTurn();
      outcome = end instanceof DispatchError ? { error: failure ?? end } : end;
    }
  }
  return outcome;
};
