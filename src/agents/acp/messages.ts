import type { DispatchError } from '../../core/errors.ts';
import { classifyFailure } from '../classify.ts';
import type { AgentEvent } from '../driver.ts';
import type { Dialect, TranscriptEntry } from './profile.ts';

interface Message {
  type: 'message' | 'thought';
  id?: string;
}

interface Turn {
  /** The model's replies as the transcript records them. */
  replies: string[];
  /** The text of the last message. `id` is that message's id while more of it may come. */
  text: string;
  id?: string;
  failure?: string;
  status?: number;
}

/** Joins chunks of text into whole messages, and takes out the notices that the program put among the model's text. */
export function createMessages({ retryText, warningText, noticeText, errorText }: Dialect) {
  let open: (Message & { chunks: string[] }) | undefined;
  let turn: Turn = { replies: [], text: '' };

  const isNotice = (chunk: string) =>
    [warningText, noticeText, errorText].some((pattern) => pattern?.test(chunk)) &&
    !turn.replies.some((reply) => reply.includes(chunk.trim()));

  /**
   * Turns the buffered chunks into events. Notices are told apart only now, since a transcript holds a reply only once
   * the reply is whole.
   */
  function release(): AgentEvent[] {
    if (!open) return [];
    const { type, id, chunks } = open;
    open = undefined;
    const events: AgentEvent[] = [];
    let text = '';
    for (const chunk of chunks) {
      if (type === 'thought' || !isNotice(chunk)) {
        text += chunk;
        turn.failure = undefined;
      } else if (errorText?.test(chunk)) turn.failure = chunk;
      else events.push(warningText?.test(chunk) ? { type: 'warning', message: chunk } : { type: 'raw', text: chunk });
    }
    // The notices of OpenCode's plugin can overtake the end of a message.
    if (type === 'message' && id && id === turn.id) turn.text += text;
    else if (type === 'message' && text.trim()) Object.assign(turn, { text, id });
    return text.trim() ? [...events, { type, text }] : events;
  }

  /** Ends the current message: whatever text comes next begins another. */
  function flush(): AgentEvent[] {
    const events = release();
    turn.id = undefined;
    return events;
  }

  return {
    release,
    flush,
    add({ type, id }: Message, chunk: string): AgentEvent[] {
      // A retry begins the reply anew.
      if (retryText?.test(chunk)) return [...flush(), { type: 'retry', message: chunk.trim() }];
      const events = open && (open.type !== type || open.id !== id) ? release() : [];
      open ??= { type, id, chunks: [] };
      open.chunks.push(chunk);
      return events;
    },
    recorded({ reply, status }: TranscriptEntry): void {
      if (reply) turn.replies.push(reply);
      turn.status = status ?? turn.status;
    },
    /** The turn's last message, and the failure that the program reported after it. */
    endTurn(): { text: string; failure?: DispatchError } {
      const { text, failure, status } = turn;
      turn = { replies: [], text: '' };
      return { text, failure: failure ? classifyFailure(failure, status) : undefined };
    },
  };
}
