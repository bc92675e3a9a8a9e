import {
  type Artifact,
  type Message,
  type Part,
  Role,
  type StreamResponse,
  TaskState,
  type TaskStatus,
} from '@a2a-js/sdk';
import * as z from 'zod';
import { DispatchError, errorInfo } from '../../core/errors.ts';
import { classifyFailure } from '../classify.ts';
import { protocolError } from './transport.ts';

/** Receives the agent's text. A `message` is whole, and a `piece` continues the text before it. */
export type OnText = (text: string, kind: 'message' | 'piece') => void;

/** What a dispatch server adds to a status message. */
const details = z.object({ choices: z.array(z.string()).optional(), error: errorInfo.optional() }).catch({});
const UNDER_WAY = [TaskState.TASK_STATE_UNSPECIFIED, TaskState.TASK_STATE_SUBMITTED, TaskState.TASK_STATE_WORKING];
/** The states in which a task waits for the client's next message. */
const INTERRUPTED = [TaskState.TASK_STATE_INPUT_REQUIRED, TaskState.TASK_STATE_AUTH_REQUIRED];
const NO_RETRY = { retryable: false };

function partText({ content, filename, mediaType }: Part): string {
  if (content?.$case === 'text') return content.value;
  if (content?.$case === 'data') return `\n${JSON.stringify(content.value)}\n`;
  if (content?.$case === 'url') return `\n${content.value}\n`;
  return content ? `\n[A file that was not kept: ${filename || mediaType}, ${content.value.length} bytes]\n` : '';
}

const textOf = (holder?: Pick<Message, 'parts'>) => (holder?.parts ?? []).map(partText).join('');

/** Adds up the events that answer one message. `known` are the artifacts that the task had before that message. */
export class Gathering {
  taskId?: string;
  contextId?: string;
  readonly #onText: OnText;
  readonly #artifacts: Map<string, string>;
  #status?: TaskStatus;
  #lastMessage = '';

  constructor(onText: OnText, known: Map<string, string>) {
    this.#onText = onText;
    this.#artifacts = known;
  }

  get settled(): boolean {
    return this.#status !== undefined && !UNDER_WAY.includes(this.#status.state);
  }

  get finished(): boolean {
    return this.settled && !INTERRUPTED.some((state) => state === this.#status?.state);
  }

  get inputRequired(): boolean {
    return this.#status?.state === TaskState.TASK_STATE_INPUT_REQUIRED;
  }

  take({ payload }: StreamResponse): void {
    if (!payload) return;
    this.contextId = payload.value.contextId || this.contextId;
    this.taskId = (payload.$case === 'task' ? payload.value.id : payload.value.taskId) || this.taskId;
    if (payload.$case === 'message') {
      this.#takeStatus({ state: TaskState.TASK_STATE_COMPLETED, message: payload.value, timestamp: undefined });
    } else if (payload.$case === 'artifactUpdate') {
      const { artifact, append } = payload.value;
      if (artifact) this.#takeArtifact(artifact, append);
    } else if (payload.$case === 'task') {
      const { artifacts = [], history = [], status } = payload.value;
      for (const whole of artifacts) this.#takeArtifact(whole, false);
      // Some agents leave their reply only in the history.
      const last = history.at(-1);
      const isBare = status?.state === TaskState.TASK_STATE_COMPLETED && !status.message && !this.#artifacts.size;
      this.#takeStatus(isBare && last?.role === Role.ROLE_AGENT ? { ...status, message: last } : status);
    } else {
      this.#takeStatus(payload.value.status);
    }
  }

  #takeArtifact(artifact: Artifact, append: boolean): void {
    const before = this.#artifacts.get(artifact.artifactId) ?? '';
    const text = (append ? before : '') + textOf(artifact);
    this.#artifacts.set(artifact.artifactId, text);
    const fresh = text.startsWith(before) ? text.slice(before.length) : text;
    if (fresh && text !== this.#lastMessage) this.#onText(fresh, 'piece');
  }

  #takeStatus(status?: TaskStatus): void {
    this.#status = status;
    const text = textOf(status?.message);
    const speaks = !this.settled || status?.state === TaskState.TASK_STATE_COMPLETED;
    if (!speaks || !text || text === this.#lastMessage) return;
    this.#lastMessage = text;
    this.#onText(text, 'message');
  }

  /** The result or the question of a task that has settled. Throws if the task ended in any other way. */
  outcome(): { text: string; choices?: string[] } {
    const { state, message } = this.#status ?? {};
    const said = textOf(message);
    const { choices, error } = details.parse(message?.metadata);
    const result = [...this.#artifacts.values()].join('\n\n') || this.#lastMessage;
    if (this.inputRequired) return { text: said || result || 'The agent needs more input.', choices };
    if (state === TaskState.TASK_STATE_COMPLETED) return { text: result };
    // A remote dispatch server has already retried the failure, so it is not retried here.
    if (error) throw new DispatchError(error.code, error.message, `On the remote side: ${error.hint}`, NO_RETRY);
    if (state === TaskState.TASK_STATE_FAILED) throw classifyFailure(`The remote task failed. ${said}`.trim());
    if (state === TaskState.TASK_STATE_AUTH_REQUIRED) {
      throw new DispatchError('auth', `The remote agent wants a login. ${said}`.trim(), 'Give it that, then resume.');
    }
    if (state === TaskState.UNRECOGNIZED) throw protocolError(`The remote task is in an unknown state. ${said}`.trim());
    const [code, what] =
      state === TaskState.TASK_STATE_REJECTED
        ? (['permission_denied', 'rejected'] as const)
        : (['invalid_state', 'cancelled'] as const);
    throw new DispatchError(code, `The task was ${what} on the remote side. ${said}`.trim(), 'Send another message.');
  }
}
