import {
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  fsyncSync,
  lstatSync,
  openSync,
  readdirSync,
  readSync,
  renameSync,
  rmSync,
  type Stats,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { DispatchError, errnoOf } from '../core/errors.ts';
import { randomHex } from './hash.ts';

export function isMissing(error: unknown): boolean {
  const errno = errnoOf(error);
  return errno === 'ENOENT' || errno === 'ENOTDIR';
}

export function listFolder(path: string): string[] {
  try {
    return readdirSync(path);
  } catch (error) {
    if (isMissing(error)) return [];
    throw error;
  }
}

export function syncFolder(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/**
 * Replaces a file so that a reader, or a crash, sees all of the old content or all of the new.
 * `fill` may be a function that writes to the descriptor. A link at `path` is replaced, not followed.
 */
export function writeAtomic(path: string, fill: string | Uint8Array | ((fd: number) => void), mode?: number): void {
  const temporary = join(dirname(path), `.${basename(path)}.${randomHex(4)}.tmp`);
  const fd = openSync(temporary, 'wx', mode);
  try {
    if (mode !== undefined) fchmodSync(fd, mode);
    if (typeof fill === 'function') fill(fd);
    else writeFileSync(fd, fill);
    fsyncSync(fd);
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  } finally {
    closeSync(fd);
  }
  syncFolder(dirname(path));
}

/** Moves what stands at `path` out of the way, unless it `fits`. Nothing is followed, and nothing deleted. */
export function setAside(path: string, fits: (stats: Stats) => boolean): void {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  try {
    if (stats && !fits(stats)) renameSync(path, `${path}.aside-${randomHex(4)}`);
  } catch (error) {
    if (!isMissing(error)) throw error;
  }
}

/** Frees `path` for a new file. A file or a link is removed, and a folder is set aside with all that it holds. */
export function clearPath(path: string): void {
  setAside(path, (stats) => !stats.isDirectory());
  rmSync(path, { force: true });
}

export const isFile = (stats: Stats): boolean => stats.isFile();

/** Opens a regular file. A link could lead anywhere and a named pipe could block for ever, so both are refused. */
export function openPlain(path: string, flags: number): number {
  const fd = openSync(path, flags | constants.O_NOFOLLOW | constants.O_NONBLOCK, 0o666);
  if (fstatSync(fd).isFile()) return fd;
  closeSync(fd);
  throw new DispatchError('storage_error', `${path} is not a regular file.`, 'Remove it and try again.');
}

/** How opening a link or a socket fails. */
const NOT_PLAIN = ['ELOOP', 'ENXIO', 'EOPNOTSUPP'];

/** Runs `read` on a regular file. A missing file, a link or anything else in its place reads as nothing. */
export function withPlainFile<T>(path: string, read: (fd: number, size: number) => T): T | undefined {
  let fd: number;
  try {
    fd = openPlain(path, constants.O_RDONLY);
  } catch (error) {
    if (isMissing(error) || NOT_PLAIN.includes(errnoOf(error) ?? '') || error instanceof DispatchError)
      return undefined;
    throw error;
  }
  try {
    return read(fd, fstatSync(fd).size);
  } finally {
    closeSync(fd);
  }
}

export function readRange(fd: number, start: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(Math.max(0, length));
  return buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, start));
}

const COPY_BYTES = 64 * 1024;

/** Copies the first `size` bytes of one open file to another, through one small buffer. */
export function copyBytes(source: number, target: number, size: number): void {
  const buffer = Buffer.allocUnsafe(COPY_BYTES);
  for (let at = 0; at < size; at += COPY_BYTES) {
    writeFileSync(target, buffer.subarray(0, readSync(source, buffer, 0, COPY_BYTES, at)));
  }
}

/** Gives a file content of its own, so that a write in place reaches no other name of it. */
export function breakHardLink(path: string): void {
  if ((lstatSync(path, { throwIfNoEntry: false })?.nlink ?? 1) === 1) return;
  withPlainFile(path, (source, size) => writeAtomic(path, (fd) => copyBytes(source, fd, size)));
}

/** The first `maxBytes` of a regular file. */
export function readPlain(path: string, maxBytes = Number.POSITIVE_INFINITY): Buffer | undefined {
  return withPlainFile(path, (fd, size) => readRange(fd, 0, Math.min(size, maxBytes)));
}

/** How many files of one folder are deleted at a time. */
const DELETIONS_AT_ONCE = 16;

async function removeEntries(folder: string): Promise<void> {
  const { readdir, rmdir, unlink } = process.getBuiltinModule('node:fs/promises');
  const entries = await readdir(folder, { withFileTypes: true });
  const files = entries.filter((entry) => !entry.isDirectory()).values();
  const deleteFiles = async () => {
    for (const { name } of files) await unlink(join(folder, name)).catch(() => {});
  };
  await Promise.all(Array.from({ length: DELETIONS_AT_ONCE }, deleteFiles));
  for (const entry of entries) if (entry.isDirectory()) await removeEntries(join(folder, entry.name)).catch(() => {});
  await rmdir(folder);
}

/**
 * Deletes a file or a folder of any size, and leaves the process free meanwhile. No link is followed. Node's own `rm`
 * starts on every file at once, which stalls the event loop, so it gets only what is left, and reports any fault.
 */
export async function removeTree(path: string): Promise<void> {
  if (lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) await removeEntries(path).catch(() => {});
  await process.getBuiltinModule('node:fs/promises').rm(path, { recursive: true, force: true });
}
