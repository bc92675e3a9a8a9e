import { readRange, withPlainFile } from '../../system/files.ts';
import { splitLines } from '../../system/json-lines.ts';
import { parseMessage } from '../process.ts';
import type { Transcript, TranscriptEntry } from './profile.ts';

const BLOCK_BYTES = 1024 * 1024;

/**
 * Returns a function that gives the transcript's entries added since its last call. Entries already there are skipped.
 */
export function followTranscript(find: () => string | undefined, read: Transcript['read']): () => TranscriptEntry[] {
  const seen = new Set<string>();
  const fresh: TranscriptEntry[] = [];
  const lines = splitLines(
    (line) => {
      const entry = read(parseMessage(line));
      // An agent writes a record again when it adds to it.
      if (!entry || seen.has(entry.id)) return;
      seen.add(entry.id);
      fresh.push(entry);
    },
    () => {},
  );
  let path: string | undefined;
  let offset = 0;

  function readOn(): void {
    path ??= find();
    if (!path) return;
    withPlainFile(path, (fd, size) => {
      if (size < offset) offset = 0;
      while (offset < size) {
        const length = Math.min(BLOCK_BYTES, size - offset);
        lines.push(readRange(fd, offset, length));
        offset += length;
      }
    });
  }

  function next(): TranscriptEntry[] {
    try {
      readOn();
    } catch {
      // An unreadable transcript is no failure: ACP still brings the turn's usage and its failure, only later.
    }
    return fresh.splice(0);
  }
  next();
  return next;
}
