import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { HTTP_LIMITS } from '../../src/http/limits.ts';
import { INITIALIZE, TOKEN, useSite } from './site.ts';

describe('a request', () => {
  test('gets 401 with a missing or wrong token, on every path but the health route and the files of the board', async () => {
    const site = await useSite();
    for (const authorization of [undefined, 'Bearer', TOKEN, `Basic ${TOKEN}`, `Bearer ${TOKEN}x`, 'Bearer dummy']) {
      const { status, headers, text } = await site.send({ headers: { authorization } });
      expect(status, authorization).toBe(401);
      expect(headers['www-authenticate']).toMatch(/^Bearer /);
      expect(text).not.toContain('dummy');
    }
    const headers = { authorization: undefined };
    for (const path of [`/mcp?token=${TOKEN}`, '/board/api', '/nothing', '/health/../mcp']) {
      expect(await site.status({ path, method: 'GET', headers }), path).toBe(401);
    }
    const health = await site.send({ path: '/health', method: 'GET', headers });
    expect(health).toMatchObject({ status: 200, text: '{"ok":true}' });
    expect(await site.status({ headers: { authorization: `bearer ${TOKEN}` } })).toBe(200);
  });

  test('gets 403 with a foreign Host or Origin, whatever its token', async () => {
    const site = await useSite({ options: { allow_hosts: ['Box.example'] } });
    const hosts = ['other.example', 'localhost.other.example', 'other.example@localhost', 'localhost:99999'];
    const origins = ['http://other.example', 'null', '', 'http://127.0.0.1:1', 'http://127.0.0.1'];
    for (const headers of [...hosts.map((host) => ({ host })), ...origins.map((origin) => ({ origin }))]) {
      expect(await site.status({ headers }), JSON.stringify(headers)).toBe(403);
      expect(await site.status({ path: '/health', method: 'GET', headers })).toBe(403);
    }
    const own = [{ origin: site.origin }, { host: 'localhost:8000' }, { host: '[::1]:8000' }];
    for (const headers of [...own, { host: 'box.example', origin: 'https://box.example' }]) {
      expect(await site.status({ headers }), JSON.stringify(headers)).toBe(200);
    }
  });

  test.each([{}, { 'transfer-encoding': 'chunked' }])('gets 413 one byte over the limit (%o)', async (headers) => {
    const site = await useSite();
    expect(await site.status({ headers, body: INITIALIZE.padEnd(HTTP_LIMITS.bodyBytes) })).toBe(200);
    expect(await site.status({ headers, body: INITIALIZE.padEnd(HTTP_LIMITS.bodyBytes + 1) })).toBe(413);
    expect(await site.status({ headers, body: INITIALIZE.padEnd(HTTP_LIMITS.bodyBytes * 3) })).toBe(413);
    expect(await site.status()).toBe(200);
  });

  test('is told what is wrong with its path, method, type or body', async () => {
    const site = await useSite();
    expect(await site.send({ path: '/sse' })).toMatchObject({ status: 404, text: expect.stringContaining('/mcp') });
    expect(await site.send({ method: 'PUT' })).toMatchObject({ status: 405, headers: { allow: 'GET, POST, DELETE' } });
    expect(await site.status({ headers: { 'content-type': 'text/plain' } })).toBe(415);
    for (const body of ['', '{', 'null', '[]', '{"a":1}']) expect(await site.status({ body }), body).toBe(400);
  });
});

const routeTo = (fetch) => [{ path: '/mcp', methods: ['POST'], load: vi.fn(async () => ({ fetch })) }];

describe('a route', () => {
  test('is loaded once, and by no request that is refused', async () => {
    const routes = routeTo(() => new Response('hello'));
    const site = await useSite({ routes, limits: { bodyBytes: 1000 } });
    expect(await site.status({ headers: { authorization: undefined } })).toBe(401);
    expect(await site.status({ body: ' '.repeat(1001) })).toBe(413);
    expect(routes[0].load).not.toHaveBeenCalled();
    expect(await Promise.all([site.status(), site.status()])).toEqual([200, 200]);
    expect(routes[0].load).toHaveBeenCalledOnce();
  });

  test('that throws gives 500, and tells only the operator why', async () => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => log.mockRestore());
    const site = await useSite({ routes: routeTo(() => Promise.reject(new Error('private detail'))) });
    expect(await site.send()).toMatchObject({ status: 500, text: expect.not.stringContaining('private') });
    expect(log).toHaveBeenCalledWith(expect.stringContaining('a request failed: private detail'));
  });
});

describe('a connection', () => {
  const head = `POST /mcp HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${TOKEN}\r\n`;
  const HOUR = 3_600_000;
  const patient = { headersMs: HOUR, requestMs: HOUR, idleMs: HOUR };

  test.each([
    ['says nothing', { idleMs: 100 }, '', ''],
    ['is idle after a request', { idleMs: 100 }, 'GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n', ''],
    ['trickles its headers', { headersMs: 200 }, `${head}X-Slow: `, 'x'],
    ['trickles its body', { headersMs: 200, requestMs: 300 }, `${head}Content-Length: 100000\r\n\r\n`, ' '],
  ])('is closed when it %s', async (_name, limits, start, drip) => {
    const site = await useSite({ limits: { ...patient, ...limits } });
    const socket = connect(site.port, '127.0.0.1').on('error', () => {});
    socket.resume().write(start);
    const dripping = setInterval(() => drip && socket.write(drip), 20);
    onTestFinished(() => clearInterval(dripping));
    await expect.poll(() => socket.closed).toBe(true);
  });

  test('is closed when its client stops reading, and the stream behind it ends', async () => {
    const cancel = vi.fn();
    const endless = () => new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(65_536)), cancel });
    const site = await useSite({ limits: { idleMs: 200 }, routes: routeTo(() => new Response(endless())) });
    (await site.open()).on('error', () => {});
    await expect.poll(() => cancel).toHaveBeenCalled();
  });

  test('stays open for a wait that outlasts every timeout', async () => {
    const routes = routeTo(() => sleep(1500, new Response('late')));
    const site = await useSite({ limits: { headersMs: 400, requestMs: 400, idleMs: 400 }, routes });
    expect(await site.send()).toMatchObject({ status: 200, text: 'late' });
  });

  test('over the cap is dropped, until another leaves', async () => {
    const site = await useSite({ limits: { ...patient, connections: 1 } });
    const first = connect(site.port, '127.0.0.1');
    await once(first, 'connect');
    await expect(site.send()).rejects.toThrow();
    first.destroy();
    await expect.poll(() => site.status()).toBe(200);
  });
});
