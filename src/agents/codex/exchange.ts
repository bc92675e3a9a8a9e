import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import type { DispatchError } from '../../core/errors.ts';
import type { ConversationSetup, Image, QuestionRequest } from '../driver.ts';
import type { AppServer } from './app-server.ts';
import { classifyTurnError, type TurnError } from './failure.ts';
import type { Item, Notification } from './protocol.ts';
import { answerMessage } from './requests.ts';
import { addToHistory } from './thread.ts';

/** How long Codex may retry after a 401 or a 429. It obeys any Retry-After, and does not say how long that is. */
const RETRY_PATIENCE_MS = 5000;
const turnReply = z.object({ turn: z.object({ id: z.string() }) });
const asInput = (texts: string[]) => texts.map((text) => ({ type: 'text', text }));

interface TurnEnd {
  status: string;
  error?: TurnError | null;
}

/**
 * One `send`: a Codex turn, and as many more as it takes for the model to have read every message that was steered
 * in and every answer to a question that it did not wait for.
 */
export class Exchange {
  private readonly server: AppServer;
  private readonly threadId: string;
  private readonly ask: ConversationSetup['ask'];
  private readonly stopping = new AbortController();
  /** Messages that Codex has accepted and not yet put in the history, by the id that we gave them. */
  private readonly unrecorded = new Map<string, string>();
  /** True while the history ends in a steered message to which the model has not replied. */
  private unanswered = false;
  private readonly steering = new Set<Promise<boolean>>();
  private questions: Promise<void> = Promise.resolve();
  private readonly lateAnswers: string[] = [];
  /** The id of the turn under way. */
  private turn?: Promise<string | undefined>;
  private endTurn?: (end: TurnEnd) => void;
  private patience?: NodeJS.Timeout;
  private failure?: DispatchError;
  private text = '';

  constructor(server: AppServer, threadId: string, ask: ConversationSetup['ask']) {
    this.server = server;
    this.threadId = threadId;
    this.ask = ask;
    this.stopping.signal.addEventListener('abort', () => server.withdrawRequests());
  }

  async run(prompt: string, images: readonly Image[]): Promise<string> {
    try {
      let input = [...images.map(({ path }): object => ({ type: 'localImage', path })), ...asInput([prompt])];
      do {
        await this.runTurn(input);
        await this.questions;
        if (this.failure) throw this.failure;
        input = asInput(this.takeUndelivered());
      } while (input.length || this.unanswered);
      return this.text;
    } catch (error) {
      this.stopping.abort();
      await this.tidyUp().catch(() => {});
      throw error;
    }
  }

  steer(text: string): Promise<boolean> {
    const attempt = this.offer(text).finally(() => this.steering.delete(attempt));
    this.steering.add(attempt);
    return attempt;
  }

  /** Ends the turn under way. `run` then rejects with `reason`. */
  async stop(reason: DispatchError): Promise<void> {
    this.failure ??= reason;
    this.stopping.abort();
    const turnId = await this.turn;
    // Codex refuses the interrupt if the turn has just ended by itself.
    if (turnId) await this.server.call('turn/interrupt', { threadId: this.threadId, turnId }).catch(() => {});
  }

  /** Ends the exchange with `reason`, because Codex's process has ended. */
  abandon(reason: DispatchError): void {
    this.failure ??= reason;
    this.stopping.abort();
    this.endTurn?.({ status: 'interrupted' });
  }

  observe({ method, params }: Notification): void {
    if (params.threadId !== this.threadId) return;
    if (method === 'error') {
      if (params.willRetry) this.retrying(classifyTurnError(params.error));
    } else if (method === 'turn/completed') {
      this.endTurn?.(params.turn);
    } else if (method === 'item/started' || method === 'item/completed') {
      this.observeItem(params.item, method === 'item/completed');
    } else if (method === 'thread/tokenUsage/updated') {
      this.modelResponded();
    }
  }

  private observeItem(item: Item, completed: boolean): void {
    if (item.type === 'userMessage') {
      if (item.clientId && this.unrecorded.delete(item.clientId)) this.unanswered = true;
      return;
    }
    // Only an item's start shows that the model responded: an earlier request's command can complete at any time.
    if (!completed) this.modelResponded();
    if (item.type !== 'agentMessage' || !completed) return;
    if (!item.questions?.length) this.text = item.text || this.text;
    for (const { title, options } of item.questions ?? []) {
      this.questions = this.questions.then(() => this.relay({ text: title, choices: options ?? undefined }));
    }
  }

  private modelResponded(): void {
    this.unanswered = false;
    this.stopWaiting();
  }

  private stopWaiting(): void {
    clearTimeout(this.patience);
    this.patience = undefined;
  }

  private retrying(error: DispatchError): void {
    if (error.code !== 'auth' && error.code !== 'rate_limit') return;
    this.patience ??= setTimeout(() => void this.stop(error), RETRY_PATIENCE_MS);
  }

  private async runTurn(input: object[]): Promise<void> {
    this.unanswered = false;
    const ended = new Promise<TurnEnd>((resolve) => {
      this.endTurn = resolve;
    });
    const started = this.server.request('turn/start', { threadId: this.threadId, input }, turnReply);
    this.turn = started.then(
      ({ turn }) => turn.id,
      () => undefined,
    );
    const { status, error } = await started
      .then(() => ended)
      .finally(() => {
        this.turn = undefined;
        this.stopWaiting();
      });
    await Promise.all(this.steering);
    if (status === 'completed') return;
    throw this.failure ?? classifyTurnError(error ?? { message: `Codex ended the turn as ${status}.` });
  }

  private async offer(text: string): Promise<boolean> {
    const expectedTurnId = await this.turn;
    if (!expectedTurnId || this.failure) return false;
    const clientUserMessageId = randomUUID();
    this.unrecorded.set(clientUserMessageId, text);
    try {
      const { threadId } = this;
      await this.server.call('turn/steer', { threadId, expectedTurnId, clientUserMessageId, input: asInput([text]) });
      return true;
    } catch {
      return !this.unrecorded.delete(clientUserMessageId);
    }
  }

  /**
   * Asks a question of `request_user_input_async`, the tool of code-mode models, which expects its answer as a user's
   * message.
   */
  private async relay(question: QuestionRequest): Promise<void> {
    const { signal } = this.stopping;
    if (signal.aborted) return;
    const withdrawn = new Promise<undefined>((resolve) => signal.addEventListener('abort', () => resolve(undefined)));
    const answer = await Promise.race([this.ask(question, signal).catch(() => undefined), withdrawn]);
    if (answer === undefined) return;
    const text = answerMessage(question, answer);
    if (!(await this.steer(text))) this.lateAnswers.push(text);
  }

  private takeUndelivered(): string[] {
    const texts = [...this.unrecorded.values(), ...this.lateAnswers.splice(0)];
    this.unrecorded.clear();
    return texts;
  }

  /**
   * Cleans up after an interrupt, which in Codex 0.177.3 leaves the shell command running, and drops the messages that
   * were waiting for it.
   */
  private async tidyUp(): Promise<void> {
    const { server, threadId } = this;
    for (const text of this.takeUndelivered()) await addToHistory(server, threadId, 'user', text);
    if (this.failure) await server.call('thread/backgroundTerminals/clean', { threadId });
  }
}
