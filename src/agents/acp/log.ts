import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import type { AgentEvent } from '../driver.ts';
import type { LogReader, Outcome } from '../log-reader.ts';
import { failureOf } from './failure.ts';
import type { Dialect } from './profile.ts';
import { notification, type PromptResponse, permissionRequest, promptResponse } from './protocol.ts';
import { createTranslator } from './translate.ts';

const session = z.object({ sessionId: z.string() });
const envelope = z.object({
  params: z.unknown().optional(),
  result: z.unknown().optional(),
  error: z.object({ code: z.number(), message: z.string(), data: z.unknown().optional() }).optional(),
});

/**
 * Reads a saved log of the agent's side of an ACP conversation. The log does not show where a prompt began, so updates
 * are held back until the next response says whether they were a turn, or the history that a session replays as it
 * loads.
 */
export const acpLogReader =
  (dialect: Dialect): LogReader =>
  (lines, emit, cwd) => {
    const translator = createTranslator(dialect, cwd);
    let held: (() => AgentEvent[])[] = [];
    let sessionId: string | undefined;
    let outcome: Outcome | undefined;

    function endTurn(response: PromptResponse | DispatchError): Outcome {
      const updates = held.splice(0).flatMap((translate) => translate());
      const end = translator.end(response);
      for (const event of [...updates, ...end.events]) emit(event);
      return end.outcome instanceof DispatchError ? { error: end.outcome } : end.outcome;
    }

    for (const line of lines) {
      const { params, result, error } = envelope.safeParse(line).data ?? {};
      const named = session.safeParse(params ?? result).data?.sessionId;
      if (named && !sessionId) emit({ type: 'session', session_id: named });
      sessionId ??= named;
      const update = notification.safeParse(line).data?.params.update;
      const asked = permissionRequest.safeParse(params).data?.toolCall;
      const response = promptResponse.safeParse(result).data;
      if (update) held.push(() => translator.read(update));
      else if (asked) held.push(() => translator.asked(asked).events);
      else if (response) outcome = endTurn(response);
      else if (error) outcome = endTurn(failureOf(error));
      else if (result !== undefined) [held, outcome] = [[], undefined];
    }
    const unfinished = held.flatMap((translate) => translate());
    for (const event of unfinished) emit(event);
    return unfinished.length ? undefined : outcome;
  };
