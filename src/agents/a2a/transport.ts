import * as z from 'zod';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { parseJson } from '../../core/parse.ts';
import { oneLine } from '../../core/text.ts';

const MAX_REDIRECTS = 5;
const rpcFailure = z.object({ error: z.object({ code: z.number(), message: z.string() }) });

export const protocolError = (message: string) =>
  new DispatchError('protocol_error', message, 'Check that the URL is that of an A2A agent, of protocol 1.0 or 0.3.');

export function unreachable(origin: string, error: unknown): DispatchError {
  const cause = messageOf(error instanceof Error ? (error.cause ?? error) : error) || messageOf(error);
  const hint = 'Check the URL and that its server runs, then try again.';
  return new DispatchError('agent_crashed', `${origin} cannot be reached: ${cause}`, hint, { retryable: true });
}

function retryAfter(response: Response): number | undefined {
  const value = response.headers.get('retry-after') ?? '';
  const seconds = /^\d+$/.test(value) ? Number(value) : Math.ceil((Date.parse(value) - Date.now()) / 1000);
  return seconds >= 0 ? seconds : undefined;
}

/** The error for a failed HTTP response. Returns nothing if the body is an A2A error, which the SDK reads itself. */
async function httpFailure(response: Response, url: URL, home: string): Promise<DispatchError | undefined> {
  const { status } = response;
  const body = await response.clone().text();
  const rpc = parseJson(rpcFailure, body)?.error;
  const message = `${url.origin}${url.pathname} answered HTTP ${status}: ${oneLine(rpc?.message ?? body, 2000)}`;
  if (status === 401 || status === 403) {
    const hint =
      url.origin === home
        ? "Give the header that it wants: --header, or the agent's headers in the config."
        : `Headers are sent only to ${home}. If you trust ${url.origin}, give that as the URL.`;
    return new DispatchError('auth', message, hint);
  }
  const retry = { retryable: true, retry_after_seconds: retryAfter(response) };
  if (status === 429) return new DispatchError('rate_limit', message, 'Wait for the limit to lift.', retry);
  if (status === 413) return new DispatchError('limit_exceeded', message, 'Send less.');
  if (status >= 500) return new DispatchError('agent_crashed', message, 'Try again when the server is back.', retry);
  return rpc || response.headers.get('content-type')?.includes('a2a+json') ? undefined : protocolError(message);
}

/**
 * A `fetch` that adds `headers` for the origin `home` and no other, and classifies failures. It follows redirects
 * itself, since Node's would carry every header but Authorization to the next origin.
 */
export function fetchWithHeaders(home: string, headers: Headers, signal: AbortSignal): typeof fetch {
  return async (input, init = {}) => {
    let url = new URL(input instanceof Request ? input.url : input);
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const sent = new Headers(init.headers);
      if (url.origin === home) for (const [name, value] of headers) sent.set(name, value);
      const response = await fetch(url, { ...init, headers: sent, redirect: 'manual', signal }).catch((error) => {
        throw unreachable(url.origin, error);
      });
      const location = response.headers.get('location');
      const moved = init.body ? [307, 308] : [301, 302, 303, 307, 308];
      if (!location || !moved.includes(response.status)) {
        const failure = response.ok ? undefined : await httpFailure(response, url, home);
        if (failure) throw failure;
        return response;
      }
      await response.body?.cancel();
      url = new URL(location, url);
    }
    throw protocolError(`${home} redirected more than ${MAX_REDIRECTS} times.`);
  };
}
