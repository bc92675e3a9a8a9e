import { randomBytes } from 'node:crypto';
import { fstatSync, lstatSync } from 'node:fs';
import { join } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { readRange, withPlainFile, writeAtomic } from '../system/files.ts';
import { withLockSync } from '../system/lock.ts';
import { dispatchHome, type Env } from '../system/project-paths.ts';

interface Token {
  value: string;
  /** Absent where `DISPATCH_TOKEN` gave it. */
  file?: string;
}

const MAX_LENGTH = 4096;
const fitsHeader = (text: string) => /^[!-~]+$/.test(text) && text.length <= MAX_LENGTH;

function readToken(file: string): string {
  const refuse = (cause: string) =>
    new DispatchError('config_error', `${file} ${cause}.`, 'Remove it, and the next start makes a new token.');
  const value = withPlainFile(file, (fd) => {
    if (fstatSync(fd).mode & 0o077) throw refuse('is open to other users');
    return String(readRange(fd, 0, MAX_LENGTH + 1)).trim();
  });
  if (value === undefined) throw refuse('is not a regular file');
  if (!fitsHeader(value)) throw refuse('holds no usable token');
  return value;
}

/** The bearer token: `DISPATCH_TOKEN`, or else that of a private file, which is made once. */
export function loadToken(env: Env): Token {
  if (env.DISPATCH_TOKEN) {
    if (fitsHeader(env.DISPATCH_TOKEN)) return { value: env.DISPATCH_TOKEN };
    const hint = `Use up to ${MAX_LENGTH} printable ASCII characters without spaces, or unset it to have one made.`;
    throw new DispatchError('config_error', 'DISPATCH_TOKEN cannot be sent in a header.', hint);
  }
  const home = dispatchHome(env);
  const file = join(home, 'token');
  withLockSync(join(home, 'locks', 'token'), () => {
    if (!lstatSync(file, { throwIfNoEntry: false })) writeAtomic(file, `${randomBytes(32).toString('hex')}\n`, 0o600);
  });
  return { value: readToken(file), file };
}
