// src/mcp/listen.ts stands between a client and the MCP SDK because the SDK serves `subscriptions/listen` alone and
// offers no hook. These tests pin what the SDK does by itself. If an upgrade fails one under "lacks", the SDK may now do
// that work, and listen.ts can shrink. If it fails one under "relies on", listen.ts must follow.
import {
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  createMcpHandler,
  InMemoryTransport,
  PROTOCOL_VERSION_META_KEY,
  Server,
  SUBSCRIPTION_ID_META_KEY,
} from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { listenOverHttp } from '../../src/mcp/listen.ts';
import { useMachine } from '../support/harness.ts';

const VERSION = '2026-07-28';
const _meta = {
  [PROTOCOL_VERSION_META_KEY]: VERSION,
  [CLIENT_INFO_META_KEY]: { name: 'test', version: '0' },
  [CLIENT_CAPABILITIES_META_KEY]: {},
};
const method = 'subscriptions/listen';
const listen = (notifications) => ({ jsonrpc: '2.0', id: 7, method, params: { _meta, notifications } });
const acknowledgement = (notifications) => ({
  jsonrpc: '2.0',
  method: 'notifications/subscriptions/acknowledged',
  params: { notifications, _meta: { [SUBSCRIPTION_ID_META_KEY]: 7 } },
});
const event = (message) => `event: message\ndata: ${JSON.stringify(message)}\n\n`;

function bareServer(handler = async () => ({})) {
  const server = new Server({ name: 'bare', version: '0' }, { capabilities: { resources: { subscribe: true } } });
  server.setRequestHandler(method, handler);
  return server;
}

async function firstOnStdio(request, handler = undefined) {
  const [client, transport] = InMemoryTransport.createLinkedPair();
  onTestFinished(serveStdio(() => bareServer(handler), { transport }).close);
  const first = new Promise((resolve) => {
    client.onmessage = resolve;
  });
  await client.send(request);
  return first;
}

function overHttp(parsedBody, handler = undefined) {
  const served = createMcpHandler(() => bareServer(handler), { legacy: 'reject' });
  onTestFinished(() => served.close());
  const headers = {
    'content-type': 'application/json',
    accept: 'application/json, text/event-stream',
    'mcp-protocol-version': VERSION,
    'mcp-method': method,
  };
  return served.fetch(new Request('http://localhost/mcp', { method: 'POST', headers }), { parsedBody });
}

async function firstOverHttp(request, handler = undefined) {
  const response = await overHttp(request, handler);
  if (response.headers.get('content-type') !== 'text/event-stream') return response.json();
  const { value } = await response.body.pipeThrough(new TextDecoderStream()).getReader().read();
  return JSON.parse(value.split('data:')[1]);
}

describe.each([
  ['stdio', firstOnStdio],
  ['HTTP', firstOverHttp],
])('on %s', (_name, firstReply) => {
  test('the SDK lacks a way to tell the server what a client listens to', async () => {
    const handler = vi.fn(async () => ({}));
    await firstReply(listen({ resourceSubscriptions: ['task://a'] }), handler);
    expect(handler).not.toHaveBeenCalled();
  });

  test('the SDK lacks taskIds', async () => {
    expect(await firstReply(listen({ taskIds: ['a'] }))).toEqual(acknowledgement({}));
  });

  test('listen.ts relies on a first reply that acknowledges any name as a resource, under the id', async () => {
    const notifications = { resourceSubscriptions: ['task://a', 'not-a-uri'] };
    expect(await firstReply(listen(notifications))).toEqual(acknowledgement(notifications));
  });

  test('listen.ts relies on a refusal being an error reply under the id', async () => {
    expect(await firstReply(listen({ toolsListChanged: 'yes' }))).toMatchObject({ id: 7, error: { code: -32602 } });
  });
});

test('the SDK lacks an open stream for taskIds alone, and listen.ts relies on its events ending in two line feeds', async () => {
  const events = (await (await overHttp(listen({ taskIds: ['a'] }))).text()).split('\n\n');
  expect(events).toEqual([expect.stringContaining('acknowledged'), expect.stringContaining('"complete"'), '']);
});

describe('listenOverHttp', () => {
  function relay(stream) {
    const { project, env } = useMachine();
    const headers = { 'content-type': 'text/event-stream' };
    const serve = async () => new Response(stream, { headers });
    const request = listen({ resourceSubscriptions: ['other://a'] });
    return listenOverHttp({ cwd: project, env }, request, serve);
  }
  const relayed = async (chunks) => (await relay(ReadableStream.from(chunks))).text();
  const last = event({ jsonrpc: '2.0', id: 7, result: { note: 'é' } });
  const bytes = Buffer.from(
    `: keepalive\n\n${event(acknowledgement({ resourceSubscriptions: ['other://a'] }))}${last}`,
  );

  test.each([
    ['in one chunk', [bytes]],
    ['byte by byte', [...bytes].map((byte) => Uint8Array.of(byte))],
  ])('corrects the acknowledgement and passes on the rest of a stream that comes %s', async (_how, chunks) => {
    expect(await relayed(chunks)).toBe(event(acknowledgement({})) + last);
  });

  test('passes on the end of a stream that has no event', async () => {
    expect(await relayed([])).toBe('');
  });

  test("cancels the SDK's stream when the client leaves", async () => {
    const cancel = vi.fn();
    const response = await relay(new ReadableStream({ start: (stream) => stream.enqueue(bytes), cancel }));
    await response.body.cancel();
    await expect.poll(() => cancel).toHaveBeenCalled();
  });
});
