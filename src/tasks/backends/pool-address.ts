import { DispatchError } from '../../core/errors.ts';
import { sha256 } from '../../system/hash.ts';

export interface QueueAddress {
  /** The URL may hold a password, so it is neither stored nor shown. */
  url: string;
  shown: string;
  digest: string;
}

const SET_IT = 'Set queue_url, or DISPATCH_QUEUE_URL, to redis://HOST:PORT or rediss://HOST:PORT.';

export function queueAddress(url: string | undefined): QueueAddress {
  if (!url) throw new DispatchError('config_error', 'A pool needs a queue, and no queue_url is in force.', SET_IT);
  if (/^postgres(?:ql)?:/i.test(url)) {
    throw new DispatchError('unsupported', 'queue_url names PostgreSQL, and pools work only with Redis.', SET_IT);
  }
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed?.hostname || !/^rediss?:$/.test(parsed.protocol) || !/^\/?\d*$/.test(parsed.pathname)) {
    throw new DispatchError('config_error', 'queue_url is not the URL of a Redis server.', SET_IT);
  }
  const shown = `${parsed.protocol}//${parsed.hostname}:${parsed.port || 6379}/${Number(parsed.pathname.slice(1))}`;
  return { url, shown, digest: sha256(shown).slice(0, 16) };
}
