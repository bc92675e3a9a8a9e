import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { describeIssues } from '../../core/parse.ts';
import { packageVersion } from '../../system/package.ts';
import { createPendingRequests } from '../pending-requests.ts';
import { exitError, type ProcessSetup, startProcess } from '../process.ts';
import { refusalError } from './failure.ts';

const requestId = z.union([z.string(), z.number()]);
const envelope = z.object({
  id: requestId.optional(),
  method: z.string().optional(),
  params: z.unknown().optional(),
  result: z.unknown().optional(),
  error: z.object({ message: z.string() }).optional(),
});
const resolved = z.object({ requestId });
const METHOD_NOT_FOUND = -32601;

export interface Call {
  method: string;
  params: unknown;
}

export interface Listener {
  notified(call: Call): void;
  /**
   * Answers a request from Codex, or resolves with nothing for an unknown one. `signal` aborts when it is withdrawn.
   */
  requested(call: Call, signal: AbortSignal): Promise<object | undefined>;
}

export interface AppServer {
  /** Resolves when the program has ended, with the error for whatever was still under way. */
  ended: Promise<DispatchError>;
  request<Schema extends z.ZodType>(method: string, params: object, result: Schema): Promise<z.output<Schema>>;
  /** Sends a request and ignores its result. */
  call(method: string, params: object): Promise<void>;
  /** Gives up on every request of Codex's that is not answered yet. */
  withdrawRequests(): void;
  close(): Promise<void>;
}

/** Starts `codex app-server`, which speaks JSON-RPC without the `jsonrpc` member. */
export function startAppServer(setup: Omit<ProcessSetup, 'onMessage'>, listener?: Listener): AppServer {
  const pending = createPendingRequests<z.infer<typeof requestId>, z.infer<typeof envelope>>((count) => count);
  const open = new Map<unknown, AbortController>();

  async function serve(id: unknown, call: Call): Promise<void> {
    const withdrawal = new AbortController();
    open.set(id, withdrawal);
    // Codex takes an error for a refusal, so a request that fails here allows nothing.
    const result = await listener?.requested(call, withdrawal.signal).catch(() => undefined);
    open.delete(id);
    if (withdrawal.signal.aborted) return;
    child.send(result ? { id, result } : { id, error: { code: METHOD_NOT_FOUND, message: 'Not answered' } });
  }

  const child = startProcess({
    ...setup,
    onMessage(message) {
      const { data } = envelope.safeParse(message);
      if (!data) return setup.emit?.({ type: 'raw', text: JSON.stringify(message) });
      const { id, method, params } = data;
      if (method === undefined) pending.resolve(id, data);
      else if (id !== undefined) void serve(id, { method, params });
      else if (method === 'serverRequest/resolved') open.get(resolved.safeParse(params).data?.requestId)?.abort();
      else listener?.notified({ method, params });
    },
  });

  function withdrawRequests(): void {
    for (const withdrawal of open.values()) withdrawal.abort();
  }

  const ended = child.exited.then((exit) => {
    const error = exitError(setup.program, exit);
    withdrawRequests();
    pending.close(error);
    return error;
  });

  const request: AppServer['request'] = async (method, params, result) => {
    const reply = await pending.send((id) => child.send({ id, method, params }));
    if (reply.error) throw refusalError(method, reply.error.message);
    const parsed = result.safeParse(reply.result);
    if (!parsed.success) {
      throw new DispatchError(
        'protocol_error',
        `Codex's reply to ${method} has an unknown form: ${describeIssues(parsed.error)}`,
        'Update Codex and dispatch, then resume.',
      );
    }
    if (method === 'initialize') child.send({ method: 'initialized' });
    return parsed.data;
  };

  return {
    ended,
    request,
    call: async (method, params) => void (await request(method, params, z.unknown())),
    withdrawRequests,
    async close() {
      withdrawRequests();
      child.endInput();
      await ended;
    },
  };
}

/** Performs the handshake. It opts in to the experimental API, which holds dynamic tools and permission profiles. */
export function initialize(server: AppServer): Promise<{ codexHome?: string }> {
  return server.request(
    'initialize',
    { clientInfo: { name: 'dispatch', version: packageVersion() }, capabilities: { experimentalApi: true } },
    z.object({ codexHome: z.string().optional() }),
  );
}
