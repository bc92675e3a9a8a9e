import type { AgentEvent, Conversation } from '../agents/driver.ts';
import type { Grant, InboxMessage } from '../store/grant.ts';
import type { Transaction } from '../store/transaction.ts';
import type { PendingQuestions } from './pending-questions.ts';
import type { TaskWriter } from './task-writer.ts';
import { messageText } from './turn-text.ts';

const MODEL_OUTPUT: readonly AgentEvent['type'][] = ['message', 'thought', 'tool_call'];

function remove({ grant }: Transaction, ids: ReadonlySet<number>): void {
  grant.inbox = grant.inbox.filter(({ id }) => !ids.has(id));
  if (grant.session) grant.session.adopted = undefined;
}

/** Carries the inbox to the worker during one turn. A message leaves the inbox only once the worker has had it. */
export class InboxDelivery {
  readonly #writer: TaskWriter;
  readonly #questions: PendingQuestions;
  readonly #conversation: Conversation;
  /** Ids of messages that were given or offered to the agent. */
  readonly #tried: Set<number>;
  /** Ids of messages that the agent was given. They count as delivered once the turn ends. */
  readonly #given: Set<number>;
  /** Ids of messages that count as delivered once the model next produces output. */
  #provable: Set<number>;
  #steering = Promise.resolve(true);

  /** `opening` are the messages that the turn starts with. */
  constructor(
    writer: TaskWriter,
    questions: PendingQuestions,
    conversation: Conversation,
    opening: readonly InboxMessage[],
  ) {
    this.#writer = writer;
    this.#questions = questions;
    this.#conversation = conversation;
    const ids = opening.map(({ id }) => id);
    [this.#tried, this.#given, this.#provable] = [new Set(ids), new Set(ids), new Set(ids)];
  }

  /** Hands over what is new in the inbox: an answer to the call that waits for it, and the rest as steering. */
  carry(grant: Grant, steer = true): void {
    for (const message of grant.inbox) {
      if (this.#tried.has(message.id)) continue;
      this.#tried.add(message.id);
      if (this.#questions.deliver(message)) {
        this.#given.add(message.id);
        if (message.question?.kind === 'approval') this.#provable.add(message.id);
      } else if (steer) {
        // After a message that was not taken, the rest wait for the next turn too, to keep their order.
        this.#steering = this.#steering.then(async (open) => {
          const text = messageText(message, grant, this.#writer.ref);
          const taken = open && (await this.#conversation.steer(text).catch(() => false));
          if (taken) this.#given.add(message.id);
          return taken;
        });
      }
    }
  }

  saw(event: AgentEvent): void {
    if (MODEL_OUTPUT.includes(event.type)) this.confirm();
  }

  /** The worker has shown that it is at work on what it was given. */
  confirm(): void {
    const ids = this.#provable;
    if (!ids.size) return;
    this.#provable = new Set();
    this.#writer.later((tx) => remove(tx, ids));
  }

  /** Resolves when it is known of each steered message whether the agent took it. */
  async settle(): Promise<void> {
    await this.#steering;
  }

  /** The turn has ended well. */
  finish(tx: Transaction): void {
    remove(tx, this.#given);
  }
}
