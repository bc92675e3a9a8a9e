import type { Readable, Writable } from 'node:stream';
import {
  type JSONRPCMessage,
  ProtocolErrorCode,
  parseJSONRPCMessage,
  type RequestId,
  type Transport,
} from '@modelcontextprotocol/server';
import * as z from 'zod';
import { LIMITS } from '../core/limits.ts';
import { describeIssues } from '../core/parse.ts';
import { oneLine } from '../core/text.ts';
import { splitLines } from '../system/json-lines.ts';

/** Room for a prompt well over its limit, so that the call gets an error under its own id. */
const MAX_MESSAGE_BYTES = 16 * LIMITS.promptBytes;
/** The description of a fault can quote the message's keys, which may be of any length. */
const MAX_FAULT_BYTES = 500;

/** The error reply to a malformed line. JSON-RPC has the id null where the request's own cannot be read. */
interface Rejection {
  id: RequestId | null;
  code: ProtocolErrorCode;
  message: string;
}

/** Says what is wrong with a value that the SDK's parser refused. A notification or a response gets no reply. */
function rejectionOf(value: unknown): Rejection | undefined {
  const invalid = { id: null, code: ProtocolErrorCode.InvalidRequest };
  if (Array.isArray(value)) return { ...invalid, message: 'Batches are not supported. Send one message on each line.' };
  if (typeof value !== 'object' || value === null) {
    return { ...invalid, message: 'Invalid request: the line is not a JSON object.' };
  }
  const expectsNoReply = 'method' in value ? !('id' in value) : 'result' in value || 'error' in value;
  if (expectsNoReply) return undefined;

  // The SDK's own error lists why the value fits none of four kinds of message. This schema only words the fault.
  const request = z.strictObject({
    jsonrpc: z.literal('2.0'),
    id: z.union([z.string(), z.int()], 'must be a string or an integer'),
    method: z.string(),
    params: z.looseObject({}).optional(),
  });
  const id = request.shape.id.safeParse('id' in value ? value.id : undefined).data ?? null;
  const { error } = request.safeParse(value);
  if (error) return { ...invalid, id, message: `Invalid request: ${describeIssues(error)}` };
  const message =
    'Invalid params: _meta must be an object, with a string or an integer as its progressToken, and a taskId in its related task.';
  return { id, code: ProtocolErrorCode.InvalidParams, message };
}

/**
 * MCP on a pair of streams, one message on each line. It stands in for the SDK's `StdioServerTransport` (2.6.0), which
 * drops a malformed request without a reply, so that its client waits for ever, and shows the line to no callback.
 */
export function createStdioTransport(input: Readable, output: Writable): Transport {
  let closed = false;
  const report = (error: Error) => transport.onerror?.(error);

  function write(message: object): Promise<void> {
    if (closed) return Promise.reject(new Error('The connection is closed.'));
    return new Promise((resolve, reject) => {
      output.write(`${JSON.stringify(message)}\n`, (error) => (error ? reject(error) : resolve()));
    });
  }

  function refuse({ id, code, message }: Rejection): void {
    const error = { code, message: oneLine(message, MAX_FAULT_BYTES) };
    report(new Error(error.message));
    // A write that fails is reported by the output's `error` event.
    write({ jsonrpc: '2.0', id, error }).catch(() => {});
  }

  function parse(line: string): JSONRPCMessage | undefined {
    let value: unknown;
    try {
      value = JSON.parse(line);
      return parseJSONRPCMessage(value);
    } catch {
      // The parser's message is left out, since it quotes the line, which may hold a key.
      const rejection =
        value === undefined
          ? { id: null, code: ProtocolErrorCode.ParseError, message: 'Parse error: the line is not JSON.' }
          : rejectionOf(value);
      if (rejection) refuse(rejection);
      else report(new Error('Ignored a malformed notification or response.'));
      return undefined;
    }
  }

  const lines = splitLines(
    (line) => {
      const message = parse(line);
      if (message) transport.onmessage?.(message);
    },
    () => {
      const message = `Invalid request: the line is over ${MAX_MESSAGE_BYTES} bytes. Put long text in a file.`;
      refuse({ id: null, code: ProtocolErrorCode.InvalidRequest, message });
    },
    MAX_MESSAGE_BYTES,
  );

  async function close(): Promise<void> {
    if (closed) return;
    closed = true;
    input.off('data', lines.push).pause();
    transport.onclose?.();
  }

  const transport: Transport = {
    async start() {
      input.on('data', lines.push).on('error', report).on('end', close).on('close', close);
      // This listener stays after the close, or a late write to a host that has gone would crash the process.
      output.on('error', (error) => {
        if (!closed) report(error);
        void close();
      });
    },
    send: write,
    close,
  };
  return transport;
}
