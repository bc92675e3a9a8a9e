import { closeSync, constants, fchmodSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openPlain } from '../system/files.ts';
import { withLockIfFree } from '../system/lock.ts';
import { privateFolder } from './layout.ts';

const TRACE_BYTES = 5 * 1024 * 1024;

/** Adds a line to `trace.jsonl`. A full file becomes `trace.1.jsonl`, in place of the one before. */
export function appendTrace(home: string, entry: object): void {
  const path = join(privateFolder(home), 'trace.jsonl');
  const line = `${JSON.stringify(entry)}\n`;
  const isFull = () => (statSync(path, { throwIfNoEntry: false })?.size ?? 0) + Buffer.byteLength(line) > TRACE_BYTES;
  // Whoever holds the lock is moving the full file away already.
  if (isFull())
    withLockIfFree(join(home, 'locks', 'trace'), () => isFull() && renameSync(path, join(home, 'trace.1.jsonl')));
  const fd = openPlain(path, constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT);
  try {
    fchmodSync(fd, 0o600);
    writeFileSync(fd, line);
  } finally {
    closeSync(fd);
  }
}
