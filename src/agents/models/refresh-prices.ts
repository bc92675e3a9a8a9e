import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import * as z from 'zod';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { parseJson } from '../../core/parse.ts';
import { writeAtomic } from '../../system/files.ts';
import { packagedList, refreshedListPath } from './catalogue.ts';
import { reduceProviders } from './price-list.ts';

const TIME_LIMIT_MS = 30_000;
const MAX_BYTES = 32 * 1024 * 1024;

async function download(url: string): Promise<string> {
  const response = await fetch(url, { signal: AbortSignal.timeout(TIME_LIMIT_MS) });
  if (!response.ok) throw new Error(`it answered with status ${response.status}`);
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of response.body ?? []) {
    bytes += chunk.length;
    if (bytes > MAX_BYTES) throw new Error(`it holds more than ${MAX_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString('utf8');
}

/** Downloads the newest list, from where the catalogue publishes it unless `from` is given. */
export async function refreshPrices(home: string, from?: string): Promise<{ path: string; models: number }> {
  const url = from ?? packagedList()?.url;
  if (!url) throw new DispatchError('internal', 'dist/prices.json is missing or damaged.', 'Install dispatch again.');
  const { origin, pathname } = new URL(url);
  const source = `${origin}${pathname}`;
  const failure = (cause: string) => {
    const hint = 'The earlier prices still hold. Check the network and the URL, and try again.';
    return new DispatchError('protocol_error', `No prices were taken from ${source}: ${cause}.`, hint);
  };
  const text = await download(url).catch((error) => {
    throw failure(messageOf(error?.cause ?? error).replaceAll(url, source));
  });
  const providers = reduceProviders(parseJson(z.unknown(), text));
  if (!providers) throw failure('it is not a price list of genai-prices');
  const path = refreshedListPath(home);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  writeAtomic(path, JSON.stringify({ credit: `Reduced from ${source}`, url: source, providers }));
  return { path, models: providers.flatMap(({ models }) => models).length };
}
