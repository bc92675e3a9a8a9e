// Maps a stack from the minified bundles back to `src/`. A source map is read only when a stack is asked for, where
// Node's own `--enable-source-maps` would read it at every start.
import { readFileSync } from 'node:fs';
import type { SourceMap } from 'node:module';

/** A frame in a bundle. One that `runBundle` loaded has its digest after the file's name. */
const FRAME = /^(\s+at (?:async )?).*?(file:\/\/[^\s?]+\.c?js)(?:\?(\w+))?:(\d+):(\d+)\)?$/gm;
const MAX_CAUSES = 5;

/** A bundle's source map. Nothing where it has none, or an upgrade has replaced it since this process started. */
function mapOf(url: string, digest?: string): SourceMap | undefined {
  try {
    const payload = JSON.parse(readFileSync(new URL(`${url}.map`), 'utf8'));
    return payload.x_digest === digest ? new (process.getBuiltinModule('node:module').SourceMap)(payload) : undefined;
  } catch {
    return undefined;
  }
}

function mapFrames(stack: string): string {
  const maps = new Map<string, SourceMap | undefined>();
  return stack.replace(FRAME, (frame, at: string, url: string, digest: string | undefined, line, column) => {
    if (!maps.has(url)) maps.set(url, mapOf(url, digest));
    const origin = maps.get(url)?.findEntry(Number(line) - 1, Number(column) - 1);
    if (!origin || !('originalSource' in origin)) return frame;
    const source = origin.originalSource.replace(/^(?:\.\.\/)+/, '');
    // The build keeps no positions inside libraries.
    if (source.includes('node_modules/')) return `${at}${source}`;
    return `${at}${source}:${origin.originalLine + 1}:${origin.originalColumn + 1}`;
  });
}

/** The stack of any thrown value and of its causes. */
export function sourceStack(error: unknown, causesLeft = MAX_CAUSES): string {
  if (!(error instanceof Error)) return String(error);
  const cause =
    error.cause !== undefined && causesLeft ? `\ncaused by ${sourceStack(error.cause, causesLeft - 1)}` : '';
  return mapFrames(error.stack ?? error.message) + cause;
}
