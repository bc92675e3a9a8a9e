import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { splitLines } from '../../system/json-lines.ts';
import { parseMessage } from '../process.ts';

const CHUNK_BYTES = 64 * 1024;

/**
 * Follows a thread's rollout, Codex's own record of it. In 0.177.3 two things reach only that file: the usage of a
 * request whose tools are still running, and a tool call that the sandbox refused at once. (`experimentalRawEvents`
 * has both, but is lost on resume.) Each call of the result delivers what was added since the last.
 */
export function followRollout(path: string, onRecord: (record: object) => void): () => void {
  const chunkAt = (position: number): Buffer => {
    const file = openSync(path, 'r');
    try {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      return chunk.subarray(0, readSync(file, chunk, 0, CHUNK_BYTES, position));
    } finally {
      closeSync(file);
    }
  };
  const lines = splitLines(
    (line) => {
      const record = parseMessage(line);
      if (record) onRecord(record);
    },
    () => {},
  );
  let offset = statSync(path, { throwIfNoEntry: false })?.size ?? 0;

  return () => {
    for (;;) {
      let chunk: Buffer;
      try {
        chunk = chunkAt(offset);
      } catch {
        // The rollout does not exist until the thread's first turn.
        return;
      }
      if (!chunk.length) return;
      offset += chunk.length;
      lines.push(chunk);
    }
  };
}
