import { AGENT_CARD_PATH, type AgentCard } from '@a2a-js/sdk';
import {
  type Client,
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
  RestTransportFactory,
} from '@a2a-js/sdk/client';
import * as z from 'zod';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { protocolError } from './transport.ts';

/** The least that an agent card holds. `url` is any string, because a gRPC interface gives a host and a port there. */
const isCard = z.object({ name: z.string(), supportedInterfaces: z.array(z.object({ url: z.string() })).min(1) });

/**
 * Where to look for an agent's card. `url` may be the card's own, a path with a card under it, or any on its origin.
 */
function cardUrls(url: URL): string[] {
  if (url.pathname.endsWith('.json')) return [url.href];
  const under = new URL(`${url.pathname.replace(/\/*$/, '/')}${AGENT_CARD_PATH}`, `${url.origin}/`);
  return [...new Set([under.href, `${url.origin}/${AGENT_CARD_PATH}`])];
}

/** Reads an agent's card, and makes a client for the protocol and the binding that it names. */
export async function connect(url: URL, fetchImpl: typeof fetch): Promise<{ client: Client; card: AgentCard }> {
  const options = { fetchImpl, legacyCompat: { enabled: true } };
  const cardResolver = new DefaultAgentCardResolver(options);
  const transports = [new JsonRpcTransportFactory(options), new RestTransportFactory(options)];
  const factory = new ClientFactory({ transports, cardResolver });
  let cause = '';
  for (const cardUrl of cardUrls(url)) {
    try {
      const card = await cardResolver.resolve(cardUrl, '');
      if (isCard.safeParse(card).success) return { client: await factory.createFromAgentCard(card), card };
      cause = `${cardUrl} is not an agent card.`;
    } catch (error) {
      if (error instanceof DispatchError && error.code !== 'protocol_error') throw error;
      cause = messageOf(error);
    }
  }
  throw protocolError(`No usable agent card was found. ${cause}`);
}
