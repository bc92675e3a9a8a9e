// The MCP SDK (2.6.0) answers `subscriptions/listen` by itself, tells the server nothing of what was asked for, and
// drops `taskIds`. So dispatch reads such a request before the SDK does, corrects the SDK's acknowledgement, and adds
// its own notifications. test/mcp/sdk-listen.test.ts pins the SDK's part in that.
import {
  deserializeMessage,
  type JSONRPCMessage,
  ProtocolError,
  ProtocolErrorCode,
  type RequestId,
  SUBSCRIPTION_ID_META_KEY,
  type Transport,
} from '@modelcontextprotocol/server';
import * as z from 'zod';
import { messageOf } from '../core/errors.ts';
import type { Caller } from '../tasks/caller.ts';
import { cancelledId, type ListenRequest, listenRequest, requestId } from './listen-request.ts';
import type { Listen } from './live/listen.ts';

/** The id of the request that a message refuses, or of the subscription that it acknowledges. */
const answeredId = z.union([
  z.object({ id: requestId, error: z.object({}) }).transform(({ id }) => id),
  z
    .object({ params: z.object({ _meta: z.object({ [SUBSCRIPTION_ID_META_KEY]: requestId }) }) })
    .transform(({ params }) => params._meta[SUBSCRIPTION_ID_META_KEY]),
]);

/** The message as a listen request, if it names resources or tasks. The SDK serves changes of lists alone. */
function listenIn(message: unknown): ListenRequest | undefined {
  const request = listenRequest.safeParse(message).data;
  const { resourceSubscriptions, taskIds } = request?.params.notifications ?? {};
  return resourceSubscriptions?.length || taskIds?.length ? request : undefined;
}

async function open(caller: Caller, request: ListenRequest): Promise<Listen | { refusal: JSONRPCMessage }> {
  try {
    return (await import('./live/listen.ts')).openListen({ ...caller, remote: true }, request);
  } catch (thrown) {
    const { code, data } =
      thrown instanceof ProtocolError ? thrown : { code: ProtocolErrorCode.InternalError, data: {} };
    return { refusal: { jsonrpc: '2.0', id: request.id, error: { code, message: messageOf(thrown), data } } };
  }
}

/** Wraps the transport that `serveStdio` is given, so that a client can listen to tasks and their resources. */
export function withListening(inner: Transport, caller: Caller): Transport {
  /** Subscriptions that the SDK has yet to acknowledge or refuse, by request id. */
  const opening = new Map<RequestId | undefined, Listen>();
  /** The function that stops each running subscription, by request id. */
  const stops = new Map<RequestId | undefined, () => void>();
  const post = (message: JSONRPCMessage) => void inner.send(message).catch(() => {});

  function end(id: RequestId | undefined): void {
    opening.delete(id);
    stops.get(id)?.();
    stops.delete(id);
  }

  async function receive(message: JSONRPCMessage): Promise<void> {
    if (stops.size || opening.size) end(cancelledId(message));
    const request = 'method' in message && message.method === 'subscriptions/listen' ? listenIn(message) : undefined;
    if (!request) return outer.onmessage?.(message);
    const listen = await open(caller, request);
    if ('refusal' in listen) return post(listen.refusal);
    end(request.id);
    opening.set(request.id, listen);
    outer.onmessage?.(listen.request);
  }

  const outer: Transport = {
    start() {
      // Opening a subscription is asynchronous, and its cancellation must not overtake it.
      let inOrder = Promise.resolve();
      inner.onmessage = (message) => {
        inOrder = inOrder.then(() => receive(message));
      };
      inner.onerror = (error) => outer.onerror?.(error);
      inner.onclose = () => {
        for (const id of stops.keys()) end(id);
        outer.onclose?.();
      };
      return inner.start();
    },
    async send(message, options) {
      const id = opening.size ? answeredId.safeParse(message).data : undefined;
      const listen = opening.get(id);
      if (!listen) return inner.send(message, options);
      opening.delete(id);
      stops.set(id, listen.begin(message, post));
    },
    close: () => inner.close(),
  };
  return outer;
}

/** Regroups the text of an event stream so that each chunk is one whole event, with the blank line that ends it. */
function wholeEvents(): TransformStream<string, string> {
  let rest = '';
  return new TransformStream({
    transform(text, stream) {
      const events = (rest + text).split('\n\n');
      rest = events.pop() ?? '';
      for (const event of events) stream.enqueue(`${event}\n\n`);
    },
  });
}

/** The data of a server-sent event. It is empty for a comment, such as a keep-alive. */
function dataOf(event: string): string {
  const lines = event.split('\n').filter((line) => line.startsWith('data:'));
  return lines.map((line) => line.slice('data:'.length)).join('\n');
}

/**
 * Answers an HTTP request of a 2026 client, so that it can listen to tasks and their resources. `serve` has the SDK
 * answer the request as if it had the given parsed body.
 */
export async function listenOverHttp(
  caller: Caller,
  body: unknown,
  serve: (body: unknown) => Promise<Response>,
): Promise<Response> {
  const request = listenIn(body);
  if (!request) return serve(body);
  const listen = await open(caller, request);
  if ('refusal' in listen) return Response.json(listen.refusal, { status: 400 });
  const response = await serve(listen.request);
  if (!response.body || !response.headers.get('content-type')?.startsWith('text/event-stream')) return response;
  const reader = response.body.pipeThrough(new TextDecoderStream()).pipeThrough(wholeEvents()).getReader();
  let first = await reader.read();
  while (!first.done && !dataOf(first.value)) first = await reader.read();
  if (first.done) return new Response(null, response);
  const acknowledgement = deserializeMessage(dataOf(first.value));
  let stop: (() => void) | undefined;
  const events = new ReadableStream<Uint8Array>({
    start(stream) {
      const send = (message: object) =>
        stream.enqueue(Buffer.from(`event: message\ndata: ${JSON.stringify(message)}\n\n`));
      stop = listen.begin(acknowledgement, send);
      reader.closed.then(stop, stop);
    },
    async pull(stream) {
      const { value } = await reader.read();
      if (value) return stream.enqueue(Buffer.from(value));
      stop?.();
      stream.close();
    },
    cancel(reason) {
      stop?.();
      return reader.cancel(reason);
    },
  });
  return new Response(events, response);
}
