import * as z from 'zod';
import type { LogReader, Outcome } from '../log-reader.ts';
import { asNotifications, execEvent } from './exec-format.ts';
import { classifyTurnError, refusalError, type TurnError } from './failure.ts';
import { type Notification, notification, threadReply } from './protocol.ts';
import { createTranslator } from './translate.ts';

const reply = z.object({ result: threadReply.optional(), error: z.object({ message: z.string() }).optional() });

/** Reads a saved log of `codex app-server` or `codex exec --json`. */
export const readCodexLog: LogReader = (lines, emit, cwd) => {
  const translator = createTranslator({ cwd, confined: true });
  let threadId: string | undefined;
  let outcome: Outcome | undefined;
  let turn: { text: string; retried?: TurnError } | undefined;

  function follow({ method, params }: Notification): void {
    if (params.threadId && params.threadId !== threadId) return;
    if (method === 'turn/started') [turn, outcome] = [{ text: '' }, undefined];
    if (!turn) return;
    if (method === 'error') turn.retried = params.error;
    else if (method === 'item/completed') {
      turn = { text: (params.item.type === 'agentMessage' && params.item.text) || turn.text };
    } else if (method === 'turn/completed') {
      const { status, error } = params.turn;
      const cause = error ?? turn.retried ?? { message: `Codex ended the turn as ${status}.` };
      outcome = status === 'completed' ? { text: turn.text } : { error: classifyTurnError(cause) };
    }
  }

  for (const line of lines) {
    const event = execEvent.safeParse(line).data;
    const { result, error } = reply.safeParse(line).data ?? {};
    if (event?.type === 'thread.started') emit({ type: 'session', session_id: event.thread_id });
    else if (result) {
      threadId = result.thread.id;
      emit({ type: 'session', session_id: threadId, model: result.model });
    } else if (error && !turn) outcome = { error: refusalError('a request', error.message) };
    for (const call of event ? asNotifications(event) : [line]) {
      const parsed = notification.safeParse(call).data;
      if (!parsed) continue;
      for (const translated of translator.notification(parsed)) emit(translated);
      follow(parsed);
    }
  }
  return outcome;
};
