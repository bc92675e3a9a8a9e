import type { IncomingMessage, ServerResponse } from 'node:http';
import { toWebRequest } from '@modelcontextprotocol/node';
import { debug, logFault } from '../system/log.ts';
import { refuseForeign, refuseStranger } from './guards.ts';
import { openReply } from './reply.ts';
import { type Handler, type Route, refusal, type Site } from './route.ts';

/** Takes every request through the guards, and then to its route. */
export function createRouter(routes: readonly Route[], site: Site, hostnames: readonly string[]) {
  const handlers = new Map<Route, Promise<Handler>>();
  /** A request stops following its signal once it is collected (Node 20), so each is kept while its response lives. */
  const requests = new WeakMap<IncomingMessage, Request>();
  const open = new Set<AbortController>();
  let closed = false;

  async function answer(incoming: IncomingMessage, ended: AbortSignal, expectJson: () => void): Promise<Response> {
    const { headers, method = '', url = '' } = incoming;
    const route = routes.find(({ path }) => path === url.split('?')[0]);
    const refused =
      refuseForeign(headers, hostnames) ?? (route?.open ? undefined : refuseStranger(headers, site.token));
    if (refused) return refused;
    if (!route) return refusal(404, `Nothing is here. This server has ${routes.map(({ path }) => path).join(', ')}.`);
    const allow = route.methods.join(', ');
    if (!route.methods.includes(method)) return refusal(405, `${route.path} takes ${allow}.`, { headers: { allow } });

    const request = await toWebRequest(incoming, undefined, {
      signal: ended,
      maxRequestBodySize: site.limits.bodyBytes,
    });
    requests.set(incoming, request);
    if (closed) return refusal(503, 'The server is stopping. Call again once it is back.');
    const handler = handlers.get(route) ?? route.load(site);
    handlers.set(route, handler);
    return (await handler).fetch(request, ended, expectJson);
  }

  function failure(error: unknown, ended: AbortSignal): Response {
    if (error instanceof Error && error.name === 'RequestBodyTooLargeError') {
      const message = `The body is over ${site.limits.bodyBytes} bytes. Put long text in a file, and name that.`;
      return refusal(413, message);
    }
    if (!ended.aborted) logFault('a request failed', error);
    return refusal(500, 'The request failed. The standard error of dispatch serve says why.');
  }

  return {
    async serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
      const ended = new AbortController();
      open.add(ended);
      outgoing.once('close', () => {
        open.delete(ended);
        ended.abort();
      });
      const { expectJson, send } = openReply(outgoing, site.limits.keepAliveMs);
      const response = await answer(incoming, ended.signal, expectJson).catch((error) => failure(error, ended.signal));
      // The query is left out, since the board's pass travels in it.
      debug('http', `${incoming.method} ${incoming.url?.split('?')[0]}: ${response.status}`);
      await send(response).catch(() => outgoing.destroy());
    },
    async close(): Promise<void> {
      closed = true;
      await Promise.allSettled([...handlers.values()].map(async (handler) => (await handler).close?.()));
      for (const ended of open) ended.abort();
    },
  };
}
