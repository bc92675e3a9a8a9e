import { StreamResponse } from '@a2a-js/sdk';
import {
  A2AError,
  PushNotificationNotSupportedError,
  RequestMalformedError,
  TaskNotCancelableError,
  TaskNotFoundError,
  UnsupportedOperationError,
} from '@a2a-js/sdk/errors';
import type { A2ARequestHandler } from '@a2a-js/sdk/server';
import type { ErrorCode } from '../../core/errors.ts';
import type { TaskEvent } from '../../core/events.ts';
import { isBusy, isFinished } from '../../core/status.ts';
import { oneLine } from '../../core/text.ts';
import { reportError } from '../../system/log.ts';
import { cancelTask } from '../../tasks/actions/cancel.ts';
import type { Caller } from '../../tasks/caller.ts';
import { taskEvents } from '../../tasks/views/events.ts';
import { agentCard, readySkills } from './card.ts';
import { deliver } from './deliver.ts';
import { findTurn, messageJson, readTurn, remoteTask, type Turn, turnId } from './turns.ts';

const ERRORS: Partial<Record<ErrorCode, new (message: string) => Error>> = {
  task_not_found: TaskNotFoundError,
  invalid_input: RequestMalformedError,
  agent_not_found: RequestMalformedError,
  limit_exceeded: RequestMalformedError,
  invalid_state: UnsupportedOperationError,
  unsupported: UnsupportedOperationError,
  permission_denied: UnsupportedOperationError,
};

function protocolFailure(error: unknown): Error {
  if (error instanceof A2AError) return error;
  const { code, message, hint } = reportError(error);
  return new (ERRORS[code] ?? Error)(`${code}: ${message} ${hint}`);
}

async function translated<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw protocolFailure(error);
  }
}

function progress(turn: Turn, event: TaskEvent): StreamResponse | undefined {
  const working = (message?: object, metadata?: object) => {
    const status = { state: 'TASK_STATE_WORKING', timestamp: event.at, message };
    const statusUpdate = { taskId: turnId(turn), contextId: turn.contextId, status, metadata };
    return StreamResponse.fromJSON({ statusUpdate });
  };
  if (event.type === 'message' && !event.role) return working(messageJson(turn, event));
  if (event.type === 'tool_call')
    return working(undefined, { activity: oneLine(`${event.name}: ${event.input}`, 200) });
  return event.type === 'status' && event.status === 'running' ? working() : undefined;
}

/** A turn's updates until it stops or asks, or until the caller leaves, which changes nothing. */
async function* updates(caller: Caller, first: Turn, since: number): AsyncGenerator<StreamResponse, void, undefined> {
  // A turn that has already stopped still has its events to tell.
  const opening: Turn = isBusy(first.status) ? first : { ...first, status: 'running', error: undefined };
  yield { payload: { $case: 'task', value: remoteTask(opening, 0) } };
  let [turn, cursor] = [first, since];
  do {
    for await (const event of taskEvents(caller, { task_id: turn.task_id, since: cursor, follow: true })) {
      cursor = event.seq;
      if (event.type === 'status' && isFinished(event.status)) break;
      const update = progress(turn, event);
      if (update) yield update;
    }
    if (caller.signal?.aborted) return;
    turn = await readTurn(caller, turn.task_id, turn.number);
  } while (isBusy(turn.status));
  const { id: taskId, contextId, artifacts, status, metadata } = remoteTask(turn, 0);
  for (const artifact of artifacts) {
    const value = { taskId, contextId, artifact, append: false, lastChunk: true, metadata: undefined };
    yield { payload: { $case: 'artifactUpdate', value } };
  }
  yield { payload: { $case: 'statusUpdate', value: { taskId, contextId, status, metadata } } };
}

async function* stream(caller: Caller, start: () => Promise<{ turn: Turn; since: number }>) {
  try {
    const { turn, since } = await start();
    yield* updates(caller, turn, since);
  } catch (error) {
    throw protocolFailure(error);
  }
}

const noPush = () => Promise.reject(new PushNotificationNotSupportedError());

/** A2A's operations, for one request. `url` is where the caller reached this endpoint. */
export function requestHandler(caller: Caller, url: string): A2ARequestHandler {
  return {
    // The SDK asks for this before each stream, and reads only the capabilities.
    getAgentCard: async () => agentCard(caller, url, []),
    getAuthenticatedExtendedAgentCard: () => translated(async () => agentCard(caller, url, await readySkills(caller))),

    sendMessage: (request) =>
      translated(async () => {
        const { turn, since } = await deliver(caller, request);
        const { returnImmediately, historyLength } = request.configuration ?? {};
        if (!returnImmediately) for await (const _update of updates(caller, turn, since));
        return remoteTask(await readTurn(caller, turn.task_id, turn.number), historyLength);
      }),
    sendMessageStream: (request) => stream(caller, () => deliver(caller, request)),
    resubscribe: ({ id }) =>
      stream(caller, async () => {
        const turn = await findTurn(caller, id);
        if (isFinished(turn.status)) throw new UnsupportedOperationError(`The task is ${turn.status}. Get it instead.`);
        return { turn, since: turn.seq };
      }),
    getTask: ({ id, historyLength }) => translated(async () => remoteTask(await findTurn(caller, id), historyLength)),
    cancelTask: ({ id }) =>
      translated(async () => {
        const { task_id, number, status } = await findTurn(caller, id);
        if (!isFinished(status)) await cancelTask(caller, { task_id });
        const turn = await readTurn(caller, task_id, number);
        if (turn.status !== 'cancelled') throw new TaskNotCancelableError(`The task is ${turn.status}.`);
        return remoteTask(turn);
      }),

    listTasks: () => Promise.reject(new UnsupportedOperationError('Tasks are listed by the MCP tool inspect.')),
    createTaskPushNotificationConfig: noPush,
    getTaskPushNotificationConfig: noPush,
    listTaskPushNotificationConfigs: noPush,
    deleteTaskPushNotificationConfig: noPush,
  };
}
