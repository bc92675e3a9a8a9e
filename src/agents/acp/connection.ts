import { mkdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { type AnyMessage, client, PROTOCOL_VERSION, RequestError } from '@agentclientprotocol/sdk';
import * as z from 'zod';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { describeIssues } from '../../core/parse.ts';
import { writeAtomic } from '../../system/files.ts';
import { packageVersion } from '../../system/package.ts';
import { exitError, type ProcessSetup, startProcess } from '../process.ts';
import { failureOf, protocolError } from './failure.ts';
import type { Launch } from './profile.ts';
import { type Abilities, greeting, notification, type PermissionRequest, permissionRequest } from './protocol.ts';

/** How long a program has to end by itself once its input is closed. */
const LINGER_MS = 1000;

export interface Connection {
  /** Resolves when the program has gone, with the error for whatever still waited for it. */
  ended: Promise<DispatchError>;
  greet(): Promise<Abilities>;
  /** Sends a request and checks its reply. Rejects with a classified `DispatchError`. */
  request<Schema extends z.ZodType>(method: string, params: object, reply: Schema): Promise<z.output<Schema>>;
  notify(method: string, params: object): Promise<void>;
  close(): Promise<void>;
}

interface Handlers {
  update(update: unknown): void;
  permission(request: PermissionRequest, signal: AbortSignal): Promise<object>;
  /** Answers to requests that are no part of the protocol, by method. */
  extensions?: Record<string, () => object>;
}

/** Starts a program and speaks ACP with it. */
export function connect(
  setup: Omit<ProcessSetup, 'onMessage' | 'args' | 'env'>,
  { args, env, files = {} }: Launch,
  handlers?: Handlers,
): Connection {
  const { program } = setup;
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeAtomic(path, content, 0o600);
  }
  const written = Object.keys(files);
  // Each file is removed only once: when this process is seen to have gone, the task's next one may have written its
  // own.
  const removeFiles = () => {
    for (const path of written.splice(0)) rmSync(path, { force: true });
  };
  const incoming = new TransformStream<object, AnyMessage>();
  const input = incoming.writable.getWriter();
  const lingering = new AbortController();
  const child = startProcess({
    ...setup,
    args,
    env,
    signal: setup.signal ? AbortSignal.any([setup.signal, lingering.signal]) : lingering.signal,
    onMessage(message) {
      // Session updates bypass the SDK, so that they stay in order with each other and ahead of the response.
      const { data } = notification.safeParse(message);
      if (data) handlers?.update(data.params.update);
      else if ('jsonrpc' in message) input.write(message).catch(() => {});
      else setup.emit?.({ type: 'raw', text: JSON.stringify(message) });
    },
  });
  const app = client({ name: 'dispatch' });
  if (handlers) {
    app.onRequest('session/request_permission', permissionRequest, ({ params, signal }) =>
      handlers.permission(params, signal),
    );
  }
  for (const [method, reply] of Object.entries(handlers?.extensions ?? {})) app.onRequest(method, z.unknown(), reply);
  const link = app.connect({ readable: incoming.readable, writable: new WritableStream({ write: child.send }) });
  const ended = child.exited.then(async (exit) => {
    removeFiles();
    // One pass of the event loop lets the SDK read the program's last messages before the link closes.
    await new Promise(setImmediate);
    const error = exitError(program, exit);
    link.close(error);
    return error;
  });

  const request: Connection['request'] = async (method, params, schema) => {
    const response = await link.agent.request(method, params).catch((error) => {
      if (error instanceof DispatchError) throw error;
      if (error instanceof RequestError) throw failureOf(error, method);
      throw protocolError(`${program.name} broke off ${method}: ${messageOf(error)}`);
    });
    const reply = schema.safeParse(response ?? {});
    if (reply.success) return reply.data;
    throw protocolError(`${program.name} answered ${method} in an unknown form: ${describeIssues(reply.error)}`);
  };

  return {
    ended,
    request,
    async greet() {
      const clientInfo = { name: 'dispatch', version: packageVersion() };
      const hello = { protocolVersion: PROTOCOL_VERSION, clientCapabilities: {}, clientInfo };
      const { protocolVersion, agentCapabilities } = await request('initialize', hello, greeting);
      if (protocolVersion === PROTOCOL_VERSION) return agentCapabilities;
      throw protocolError(`${program.name} speaks version ${protocolVersion} of ACP, not ${PROTOCOL_VERSION}.`);
    },
    // A failed notification is ignored: if the program has gone, the turn fails with the reason.
    notify: (method, params) => link.agent.notify(method, params).catch(() => {}),
    async close() {
      removeFiles();
      child.endInput();
      // With an MCP server attached, Gemini CLI 0.72.0 outlives its input.
      const timer = setTimeout(() => lingering.abort(), LINGER_MS);
      await ended;
      clearTimeout(timer);
    },
  };
}
