import { randomUUID } from 'node:crypto';
import { isAbsolute } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { agent, type NewSessionRequest, ndJsonStream, PROTOCOL_VERSION, RequestError } from '@agentclientprotocol/sdk';
import { DispatchError, type ErrorCode } from '../../core/errors.ts';
import { reportError } from '../../system/log.ts';
import { packageVersion } from '../../system/package.ts';
import { type Caller, workingFolder } from '../../tasks/caller.ts';
import { findConversation } from '../conversations.ts';
import { promptText } from './prompt.ts';
import { Session } from './session.ts';

const INTERNAL_ERROR = -32603;
/** A worker's missing login is not ACP's `auth_required`, for which an editor would offer to log in to dispatch. */
const CODES: Partial<Record<ErrorCode, number>> = {
  invalid_input: -32602,
  unsupported: -32602,
  limit_exceeded: -32602,
  invalid_state: -32600,
  task_not_found: -32002,
};

async function translated<T>(work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (thrown) {
    const error = reportError(thrown);
    throw new RequestError(CODES[error.code] ?? INTERNAL_ERROR, `${error.message} ${error.hint}`, error);
  }
}

const noSuchSession = (id: string, hint: string) =>
  new DispatchError('task_not_found', `There is no conversation "${id.slice(0, 100)}" here.`, hint);

/** Serves ACP until the editor closes standard input. Tasks are not this process's, and go on. */
export async function serveAcp(local: Caller): Promise<void> {
  const sessions = new Map<string, Session>();

  function callerFor({ cwd, systemPrompt }: NewSessionRequest): Caller {
    if (!isAbsolute(cwd)) throw new DispatchError('invalid_input', 'cwd is not absolute.', 'Give a whole path.');
    if (systemPrompt) {
      throw new DispatchError('unsupported', 'A system prompt is not taken.', 'Put it in an alias, and use --agent.');
    }
    return { ...local, remote: true, cwd: workingFolder(local, cwd) };
  }

  const app = agent({ name: 'dispatch' })
    .onRequest('initialize', () => ({
      protocolVersion: PROTOCOL_VERSION,
      agentInfo: { name: 'dispatch', version: packageVersion() },
      agentCapabilities: {
        loadSession: true,
        promptCapabilities: { embeddedContext: true },
        mcpCapabilities: { http: true },
        sessionCapabilities: { additionalDirectories: {} },
      },
      authMethods: [],
    }))
    .onRequest('session/new', ({ params, client }) =>
      translated(() => {
        const sessionId = randomUUID();
        sessions.set(sessionId, new Session(sessionId, callerFor(params), client, params));
        return { sessionId };
      }),
    )
    .onRequest('session/load', ({ params, client }) =>
      translated(async () => {
        const { sessionId } = params;
        const caller = callerFor(params);
        const state = findConversation(caller, 'acp', sessionId);
        if (!state && !sessions.has(sessionId))
          throw noSuchSession(sessionId, 'Check the directory, or start a new one.');
        const session = sessions.get(sessionId) ?? new Session(sessionId, caller, client, params);
        if (state) await session.replay(state);
        sessions.set(sessionId, session);
        return {};
      }),
    )
    .onRequest('session/prompt', ({ params, signal }) =>
      translated(async () => {
        const session = sessions.get(params.sessionId);
        if (!session) throw noSuchSession(params.sessionId, 'Load it first, or start a new one.');
        return { stopReason: await session.prompt(promptText(params.prompt), signal) };
      }),
    )
    .onNotification('session/cancel', ({ params }) => sessions.get(params.sessionId)?.cancel());
  await app.connect(ndJsonStream(Writable.toWeb(process.stdout), Readable.toWeb(process.stdin))).closed;
}
