import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type AgentCard, SendMessageRequest, StreamResponse } from '@a2a-js/sdk';
import { TaskNotCancelableError, TaskNotFoundError } from '@a2a-js/sdk/errors';
import { agentUrl } from '../../core/agent-entry.ts';
import { DispatchError, describeError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import type { Env } from '../../system/project-paths.ts';
import { redact } from '../../system/secrets.ts';
import { connect } from './connect.ts';
import { failureOf } from './failure.ts';
import { fillHeaders, type HeaderValues } from './headers.ts';
import { Gathering, type OnText } from './reply.ts';
import { fetchWithHeaders, protocolError } from './transport.ts';

const POLL_MS = 500;
/** How long a server may be away, as for a restart, while its task is awaited. */
const OUTAGE_MS = 30_000;

/** Where a conversation stands. `taskId` is set while a task is unfinished, so that the next message goes to it. */
export interface Position {
  contextId?: string;
  taskId?: string;
}

export interface RemoteOptions {
  url: string;
  /** Request headers, whose values may name variables of `env`. They are sent only to the origin of `url`. */
  headers?: HeaderValues;
  env: Env;
  /** The position of an earlier conversation to continue. */
  from?: Position;
  /** Aborting this signal drops the connection, and does not cancel the remote task. */
  signal?: AbortSignal;
  /** Receives each new event as JSON, with the conversation's position after that event. */
  onEvent?(json: string, position: Position): void;
}

export interface Reply extends Position {
  /** The agent's result, which `onText` has received too, or its question, which `onText` has not. */
  text: string;
  /** True when the agent asked a question, and takes the next message as the answer. */
  inputRequired: boolean;
  choices?: string[];
}

export interface RemoteConversation {
  card: AgentCard;
  /** Resolves when the agent has finished or asks. Rejects with a classified `DispatchError`. */
  send(text: string, onText?: OnText): Promise<Reply>;
  /** Cancels the unfinished task, if there is one. */
  cancel(): Promise<void>;
}

/** Opens a conversation with the A2A agent at a URL. */
export async function openRemote(options: RemoteOptions): Promise<RemoteConversation> {
  const url = new URL(parseInput(agentUrl, options.url));
  const { headers, secrets } = fillHeaders(options.headers ?? {}, options.env);
  const { signal = new AbortController().signal } = options;
  const clean = (text: string) => redact(text, secrets);
  function fail(error: unknown): never {
    const info = describeError(failureOf(error, url.origin));
    throw new DispatchError(info.code, clean(info.message), clean(info.hint), info);
  }
  const { client, card } = await connect(url, fetchWithHeaders(url.origin, headers, signal)).catch(fail);
  let position: Position = { ...options.from };
  let artifacts = new Map<string, string>();
  /** Settles once the latest message is known to have a task, or to have none. */
  let accepted: Promise<unknown> = Promise.resolve();

  async function current(id: string): Promise<StreamResponse> {
    return { payload: { $case: 'task', value: await client.getTask({ tenant: '', id, historyLength: 1 }) } };
  }

  async function* polled(id: string): AsyncGenerator<StreamResponse> {
    for (let lastHeard = Date.now(); ; await sleep(POLL_MS, undefined, { signal })) {
      try {
        yield await current(id);
        lastHeard = Date.now();
      } catch (error) {
        const { retryable, retry_after_seconds = 0 } = describeError(failureOf(error, url.origin));
        const wait = retry_after_seconds * 1000;
        if (!retryable || Date.now() + wait - lastHeard > OUTAGE_MS) throw error;
        await sleep(wait, undefined, { signal });
      }
    }
  }

  async function exchange(text: string, onText: OnText, onAccepted: () => void): Promise<Reply> {
    if (!position.taskId) artifacts = new Map();
    const gathering = new Gathering((said, kind) => onText(clean(said), kind), artifacts);
    let lastJson = '';
    function take(event: StreamResponse): void {
      gathering.take(event);
      const { taskId, contextId = position.contextId, finished } = gathering;
      position = { contextId, taskId: finished ? undefined : taskId };
      onAccepted();
      const json = clean(JSON.stringify(StreamResponse.toJSON(event)));
      if (json !== lastJson) options.onEvent?.(json, position);
      lastJson = json;
    }
    const message = { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text }], ...position };
    const answered = position.taskId;
    if (answered) onAccepted();
    // Without streaming, a blocking request names no task to cancel, and Node's fetch gives up after five minutes. An
    // answer to a question does block: an immediate reply could show the task as it stood, still asking.
    const configuration = { returnImmediately: !card.capabilities?.streaming && !answered };
    try {
      for await (const event of client.sendMessageStream(SendMessageRequest.fromJSON({ message, configuration }))) {
        take(event);
        // The stream of an answer may open with the task as it stood, still asking.
        if (gathering.settled && (gathering.finished || event.payload?.$case !== 'task')) break;
      }
    } catch (error) {
      if (signal.aborted) throw error;
      if (!gathering.taskId) {
        if (!answered || !failureOf(error, url.origin).retryable) throw error;
        // The request failed, but its answer reached the agent unless the task still asks.
        take(await current(answered));
        if (gathering.settled && !gathering.finished) throw error;
      }
    }
    // The task is polled if its stream ended early, or if the agent does not stream.
    if (!gathering.settled) {
      if (!gathering.taskId) throw protocolError(`${url.origin} answered with neither a task nor a message.`);
      for await (const event of polled(gathering.taskId)) {
        take(event);
        if (gathering.settled) break;
      }
    }
    const { text: said, choices } = gathering.outcome();
    const { inputRequired, taskId } = gathering;
    return { text: clean(said), inputRequired, choices: choices?.map(clean), contextId: position.contextId, taskId };
  }

  /** Forgets a remote task that has ended meanwhile, so that the next message opens a new task in the same context. */
  async function dropFinishedTask(): Promise<void> {
    if (!position.taskId) return;
    const gathering = new Gathering(() => {}, new Map());
    gathering.take(await current(position.taskId));
    if (gathering.finished) position = { contextId: gathering.contextId };
  }

  return {
    card: JSON.parse(clean(JSON.stringify(card))),
    send(text, onText = () => {}) {
      let onAccepted = () => {};
      accepted = new Promise<void>((resolve) => {
        onAccepted = resolve;
      });
      return dropFinishedTask()
        .then(() => exchange(text, onText, onAccepted))
        .catch(fail)
        .finally(onAccepted);
    },
    async cancel() {
      await accepted;
      if (!position.taskId) return;
      await client.cancelTask({ tenant: '', id: position.taskId, metadata: undefined }).catch((error) => {
        if (!(error instanceof TaskNotCancelableError || error instanceof TaskNotFoundError)) fail(error);
      });
    },
  };
}
