import { once } from 'node:events';
import {
  openRemote,
  type Position,
  type RemoteConversation,
  type RemoteOptions,
} from '../../agents/a2a/conversation.ts';
import { DispatchError } from '../../core/errors.ts';
import { reportError } from '../../system/log.ts';
import { type Asked, ask, meaningOf } from '../dialogue.ts';
import { errorExitCode, statusExitCode } from '../exit-codes.ts';
import { labelled } from '../format/columns.ts';
import type { Keyboard, Typed } from '../keyboard.ts';
import { note, noteError, toned, write } from '../terminal.ts';
import type { Partner } from './partner.ts';

/** What one conversation holds. `/new` drops it whole, so that a late reply touches nothing. */
interface Chat {
  hangUp: AbortController;
  remote?: RemoteConversation;
  position: Position;
  turn?: Promise<void>;
  question?: Asked;
  isCancelled?: boolean;
  exitCode: number;
}

const newChat = (): Chat => ({ hangUp: new AbortController(), position: {}, exitCode: 0 });

/** A conversation with an A2A agent. Nothing of it is stored here. */
export class RemotePartner implements Partner {
  readonly #options: RemoteOptions;
  #chat = newChat();

  constructor(options: RemoteOptions) {
    this.#options = options;
  }

  async connect(): Promise<RemoteConversation> {
    const chat = this.#chat;
    if (chat.remote) return chat.remote;
    const onEvent = (_json: string, position: Position) => {
      chat.position = position;
    };
    chat.remote = await openRemote({ ...this.#options, signal: chat.hangUp.signal, onEvent });
    note(toned('dim', `Connected to ${chat.remote.card.name}.`));
    return chat.remote;
  }

  state(): ReturnType<Partner['state']> {
    return this.#chat.turn ? 'busy' : this.#chat.question ? 'asking' : 'idle';
  }

  async watch(signal: AbortSignal): Promise<void> {
    if (!signal.aborted) await Promise.race([this.#chat.turn, once(signal, 'abort')]);
  }

  ask(keyboard: Keyboard): Promise<Typed> {
    return ask(keyboard, this.#chat.question ?? { kind: 'question', text: '' });
  }

  async say(text: string): Promise<void> {
    const chat = this.#chat;
    if (chat.turn) {
      const hint = 'Send it when the reply has come, or after /interrupt. The up arrow brings it back.';
      throw new DispatchError('invalid_state', 'A remote agent takes no message while it works.', hint);
    }
    const remote = await this.connect();
    const message = chat.question ? meaningOf(text, chat.question) : text;
    chat.question = undefined;
    chat.isCancelled = false;
    chat.exitCode = 0;
    chat.turn = exchange(chat, remote, message);
  }

  async interrupt(): Promise<void> {
    const chat = this.#chat;
    // Set first, since the reply's stream can report the cancel before this call returns.
    chat.isCancelled = true;
    await chat.remote?.cancel().catch((error: unknown) => {
      chat.isCancelled = false;
      throw error;
    });
    chat.question = undefined;
    chat.exitCode = statusExitCode('cancelled');
    note('The remote task is cancelled.');
  }

  status(): string {
    const { remote, position } = this.#chat;
    return labelled({
      agent: remote?.card.name,
      state: this.state(),
      context: position.contextId,
      task: position.taskId,
    });
  }

  cost(): string {
    return 'A2A agents report no usage, so the cost is unknown.';
  }

  leave(): ReturnType<Partner['leave']> {
    const { hangUp, position, question, exitCode } = this.#chat;
    this.#chat = newChat();
    hangUp.abort();
    const where = position.taskId ? `--task-id ${position.taskId}` : `--context-id ${position.contextId}`;
    const farewell = position.contextId && `To continue, give dispatch send the same --url and: ${where}`;
    return { farewell, exitCode: question ? statusExitCode('input_required') : exitCode };
  }
}

async function exchange(chat: Chat, remote: RemoteConversation, message: string): Promise<void> {
  let isMidLine = false;
  function endLine(): void {
    if (isMidLine) write('\n');
    isMidLine = false;
  }
  try {
    const { text, inputRequired, choices } = await remote
      .send(message, (said, kind) => {
        if (kind === 'message') endLine();
        write(said);
        isMidLine = !said.endsWith('\n');
        if (kind === 'message') endLine();
      })
      .finally(endLine);
    if (inputRequired) chat.question = { kind: 'question', text, choices };
  } catch (thrown) {
    const error = reportError(thrown);
    if (chat.isCancelled || chat.hangUp.signal.aborted) return;
    chat.exitCode = errorExitCode(error.code);
    noteError(error);
  } finally {
    chat.turn = undefined;
  }
}
