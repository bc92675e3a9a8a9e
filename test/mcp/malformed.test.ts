// Writes raw lines to `dispatch mcp`, since no client library would send them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import {
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  PROTOCOL_VERSION_META_KEY,
  RELATED_TASK_META_KEY,
} from '@modelcontextprotocol/server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.ts';
import { useMachine } from '../support/harness.ts';
import { DISPATCH } from '../support/sandbox.mjs';

const [PARSE_ERROR, INVALID_REQUEST, INVALID_PARAMS] = [-32700, -32600, -32602];
const jsonrpc = '2.0';
const clientInfo = { name: 'test', version: '0' };
const ENVELOPE = {
  [PROTOCOL_VERSION_META_KEY]: '2026-07-28',
  [CLIENT_INFO_META_KEY]: clientInfo,
  [CLIENT_CAPABILITIES_META_KEY]: {},
};
const ERAS = [
  {
    era: 2025,
    _meta: {},
    opening: { method: 'initialize', params: { protocolVersion: '2025-11-25', capabilities: {}, clientInfo } },
  },
  { era: 2026, _meta: ENVELOPE, opening: { method: 'server/discover', params: { _meta: ENVELOPE } } },
];

function startServer() {
  const { project, env } = useMachine();
  const child = spawn(process.execPath, [DISPATCH, 'mcp'], { cwd: project, env });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stderr.resume();
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const write = (line) => child.stdin.write(`${typeof line === 'string' ? line : JSON.stringify(line)}\n`);
  const read = async () => JSON.parse((await lines.next()).value);
  function exchange(line) {
    write(line);
    return read();
  }
  return { child, write, read, exchange };
}

const listTools = (_meta) => ({ jsonrpc, id: 1, method: 'tools/list', params: { _meta } });

/** Each has its name, its line, the id and the code of its reply, and words from the reply's message. */
function malformedRequests(_meta) {
  const good = listTools(_meta);
  const invalid = (name, change, words, id = 1) => [name, { ...good, ...change }, id, INVALID_REQUEST, words];
  const badMeta = (name, value) => [name, listTools(value), 1, INVALID_PARAMS, '_meta'];
  return [
    invalid('no jsonrpc', { jsonrpc: undefined }, 'jsonrpc'),
    invalid('another jsonrpc', { jsonrpc: '1.0' }, 'jsonrpc'),
    invalid('a number as jsonrpc', { jsonrpc: 2 }, 'jsonrpc'),
    invalid('no method', { method: undefined }, 'method'),
    ...[5, null, ['ping']].map((method) => invalid(`method ${JSON.stringify(method)}`, { method }, 'method')),
    ...['text', 5, null, []].map((params) => invalid(`params ${JSON.stringify(params)}`, { params }, 'params')),
    invalid('an unknown key', { extra: true }, 'extra'),
    invalid('a very long unknown key', { ['k'.repeat(100_000)]: true }, 'kkk…'),
    invalid('a result beside the method', { result: {} }, 'result'),
    ...[0, '', 'a'].map((id) => invalid(`a fault under the id "${id}"`, { id, jsonrpc: undefined }, 'jsonrpc', id)),
    ...[null, true, 1.5, 2 ** 60, {}, [1]].map((id) => invalid(`id ${JSON.stringify(id)}`, { id }, 'id:', null)),
    ...['text', null, []].map((value) => badMeta(`_meta ${JSON.stringify(value)}`, value)),
    badMeta('a bad progress token', { ..._meta, progressToken: {} }),
    badMeta('a bad related task', { ..._meta, [RELATED_TASK_META_KEY]: 5 }),
    ['a batch', [good, { ...good, id: 2 }], null, INVALID_REQUEST, 'Batches'],
    ['an empty batch', [], null, INVALID_REQUEST, 'Batches'],
    ['an empty object', {}, null, INVALID_REQUEST, 'method'],
    ...['5', 'null', '"text"'].map((line) => [line, line, null, INVALID_REQUEST, 'not a JSON object']),
    ['words', 'hello', null, PARSE_ERROR, 'not JSON'],
    ['a line that is cut short', JSON.stringify(good).slice(0, -1), null, PARSE_ERROR, 'not JSON'],
  ];
}

const UNANSWERED = [
  { method: 'notifications/initialized' },
  { jsonrpc, method: 5 },
  { jsonrpc, method: 'notifications/cancelled', params: 'text' },
  { jsonrpc, method: 'notifications/cancelled', params: { _meta: 5 } },
  { jsonrpc, method: 'notifications/initialized', extra: true },
  { id: 1, result: {} },
  { jsonrpc, id: 1, result: 5 },
  { jsonrpc, id: 1, error: 'text' },
  { jsonrpc, id: 1, result: {}, error: { code: 1, message: 'both' } },
  { jsonrpc, id: null, error: { code: PARSE_ERROR, message: 'Parse error' } },
  '',
  ' \r',
];

describe.each(ERAS)('a client of $era', ({ _meta, opening }) => {
  const open = [{ jsonrpc, id: 'opening', ...opening }];
  const use = [{ ...listTools(_meta), id: 'use' }];

  async function expectServed(server, requests) {
    for (const request of requests) {
      expect(await server.exchange(request)).toEqual({ jsonrpc, id: request.id, result: expect.any(Object) });
    }
  }

  describe.each([
    ['before its opening request', [], [...open, ...use]],
    ['just after its opening request', open, use],
    ['in the middle of a session', [...open, ...use], use],
  ])('%s', (_when, before, after) => {
    test('gets one error reply to each malformed request, and is then served', async () => {
      const server = startServer();
      await expectServed(server, before);
      for (const [name, line, id, code, words] of malformedRequests(_meta)) {
        const error = { code, message: expect.stringContaining(words) };
        expect(await server.exchange(line), name).toEqual({ jsonrpc, id, error });
      }
      await expectServed(server, after);
    });

    test('gets no reply to a malformed notification or response, or to a blank line, and is then served', async () => {
      const server = startServer();
      await expectServed(server, before);
      for (const line of UNANSWERED) server.write(line);
      await expectServed(server, after);
    });
  });

  test('gets an error reply to a well-formed request whose params do not fit its method', async () => {
    const server = startServer();
    await expectServed(server, [...open, ...use]);
    for (const [method, params] of [
      ['tools/call', { name: 5 }],
      ['tools/call', { name: 'wait', arguments: 'text' }],
      ['resources/read', {}],
      ['subscriptions/listen', { notifications: { taskIds: 5, resourceSubscriptions: 5 } }],
    ]) {
      const reply = await server.exchange({ jsonrpc, id: 1, method, params: { ...params, _meta } });
      expect(reply, method).toMatchObject({ id: 1, error: { code: expect.any(Number) } });
    }
  });
});

test('a faulty 2026 envelope gets an error reply, before and after the era is settled', async () => {
  const server = startServer();
  for (const _stage of ['before', 'after']) {
    for (const key of [PROTOCOL_VERSION_META_KEY, CLIENT_CAPABILITIES_META_KEY]) {
      const reply = await server.exchange(listTools({ ...ENVELOPE, [key]: 5 }));
      expect(reply, key).toMatchObject({ id: 1, error: { code: INVALID_PARAMS } });
    }
    expect(await server.exchange(listTools(ENVELOPE))).toHaveProperty('result.tools');
  }
});

test('a line that is too long gets one error reply, and the next is served', async () => {
  const server = startServer();
  const reply = await server.exchange(listTools({ padding: 'x'.repeat(16 * LIMITS.promptBytes) }));
  expect(reply).toMatchObject({ id: null, error: { code: INVALID_REQUEST } });
  expect(await server.exchange(listTools({}))).toHaveProperty('result.tools');
});

test('a request that ends in CRLF, or shares a write with a malformed one, is served', async () => {
  const server = startServer();
  expect(await server.exchange(`hello\n${JSON.stringify(listTools({}))}\r`)).toHaveProperty('error.code', PARSE_ERROR);
  expect(await server.read()).toHaveProperty('result.tools');
});

test('a host that closes its input right after a malformed request still gets the reply', async () => {
  const { child, read } = startServer();
  const exited = once(child, 'exit');
  child.stdin.end('{"id":1}\n');
  expect(await read()).toMatchObject({ id: 1, error: { code: INVALID_REQUEST } });
  expect(await exited).toEqual([0, null]);
});

test('the server exits cleanly when its host no longer reads the replies', async () => {
  const { child, write } = startServer();
  child.stdout.destroy();
  write('hello\nhello');
  expect(await once(child, 'exit')).toEqual([0, null]);
});
