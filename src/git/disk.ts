// Reads a working tree's files as they are on disk, without git's filters.

import { createHash } from 'node:crypto';
import { constants, createReadStream, type Stats } from 'node:fs';
import { chmod, copyFile, lstat, mkdir, readdir, readlink, rename, symlink, unlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import * as z from 'zod';
import { errnoOf } from '../core/errors.ts';
import { isMissing } from '../system/files.ts';
import { bytePath, decodeBytes, encodeBytes } from './names.ts';

/** A file or a link: the digest of its bytes or its target, and the `mode` of its status, type included. */
export const fileVersion = z.object({ digest: z.string().regex(/^[0-9a-f]{64}$/), mode: z.number() });
export type FileVersion = z.infer<typeof fileVersion>;

export const sameVersion = (a?: FileVersion, b?: FileVersion): boolean =>
  a?.digest === b?.digest && a?.mode === b?.mode;

export const isLink = ({ mode }: FileVersion): boolean => (mode & constants.S_IFMT) === constants.S_IFLNK;

const orNothing = (error: unknown) => (isMissing(error) ? undefined : Promise.reject(error));

export const statusOf = (path: string): Promise<Stats | undefined> => lstat(bytePath(path)).catch(orNothing);

export const namesIn = async (folder: string): Promise<string[]> =>
  ((await readdir(bytePath(folder), 'buffer').catch(orNothing)) ?? []).map(decodeBytes);

/** Changes whenever the file does. */
export const stampOf = (stats?: Stats): string => (stats ? `${stats.size} ${stats.mtimeMs} ${stats.mode}` : 'absent');

/** The version of a file or a link. Anything else has none. */
export async function versionOf(path: string): Promise<FileVersion | undefined> {
  const stats = await statusOf(path);
  const hash = createHash('sha256');
  if (stats?.isSymbolicLink()) {
    return { digest: hash.update(await readlink(bytePath(path), 'buffer')).digest('hex'), mode: constants.S_IFLNK };
  }
  if (!stats?.isFile()) return undefined;
  for await (const chunk of createReadStream(bytePath(path))) hash.update(chunk);
  return { digest: hash.digest('hex'), mode: stats.mode };
}

/**
 * Whether a plain file has the very bytes of a blob. git takes it for changed all the same if it was committed before
 * an attribute said to convert it, as with CRLF lines or a file that is not yet in LFS.
 */
export async function isBlob(path: string, blob: string): Promise<boolean> {
  const stats = await statusOf(path);
  if (!stats?.isFile()) return false;
  const hash = createHash(blob.length === 64 ? 'sha256' : 'sha1').update(`blob ${stats.size}\0`);
  for await (const chunk of createReadStream(bytePath(path))) hash.update(chunk);
  return hash.digest('hex') === blob;
}

export const makeParent = (path: string) => mkdir(bytePath(dirname(path)), { recursive: true });

/** Copies a file with its mode, by copy-on-write where the disk can, or a link as a link. */
export async function copyEntry(from: string, to: string): Promise<void> {
  const [source, target] = [bytePath(from), bytePath(to)];
  const stats = await lstat(source);
  await unlink(target).catch(orNothing);
  if (stats.isSymbolicLink()) return symlink(await readlink(source, 'buffer'), target);
  await copyFile(source, target, constants.COPYFILE_FICLONE);
  await chmod(target, stats.mode & 0o7777);
}

/** Moves a file or a link so that `to` is never seen half-written, also across disks. */
export async function moveEntry(from: string, to: string): Promise<void> {
  try {
    await rename(bytePath(from), bytePath(to));
  } catch (error) {
    if (errnoOf(error) !== 'EXDEV') throw error;
    const partial = join(dirname(to), '.dispatch-partial');
    try {
      await copyEntry(from, partial);
      await rename(bytePath(partial), bytePath(to));
    } finally {
      await unlink(bytePath(partial)).catch(orNothing);
    }
  }
}

/** Runs `work` for each item, a few at a time. After a failure, what is under way ends before the error is thrown. */
export async function forEachFile<T>(
  items: readonly T[],
  work: (item: T, at: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const lane = async () => {
    while (next < items.length) {
      const at = next++;
      await work(items[at] as T, at).catch((error) => {
        next = items.length;
        throw error;
      });
    }
  };
  const failure = (await Promise.allSettled(Array.from({ length: 8 }, lane))).find((end) => 'reason' in end);
  if (failure) throw failure.reason;
}

/** One look at a working tree. As for git, nothing lies beyond a link, and a name's case counts on every disk. */
export class Disk {
  readonly #top: string;
  readonly #listings = new Map<string, Promise<Set<string>>>();
  readonly #statuses = new Map<string, Promise<Stats | undefined>>();

  constructor(top: string) {
    this.#top = top;
  }

  statusAt(path: string): Promise<Stats | undefined> {
    const status = this.#statuses.get(path) ?? this.#look(path);
    this.#statuses.set(path, status);
    return status;
  }

  /** Whether a file or a link stands there. */
  async hasFile(path: string): Promise<boolean> {
    const stats = await this.statusAt(path);
    return Boolean(stats?.isFile() || stats?.isSymbolicLink());
  }

  async versionAt(path: string): Promise<FileVersion | undefined> {
    return (await this.statusAt(path)) && versionOf(join(this.#top, path));
  }

  /** All that is no folder, at or under a path. */
  async *filesAt(path: string): AsyncGenerator<string> {
    const stats = await this.statusAt(path);
    if (stats?.isDirectory())
      for (const name of await namesIn(join(this.#top, path))) yield* this.filesAt(join(path, name));
    else if (stats) yield path;
  }

  async #look(path: string): Promise<Stats | undefined> {
    const folder = dirname(path);
    if (folder !== '.' && !(await this.statusAt(folder))?.isDirectory()) return undefined;
    const stats = await statusOf(join(this.#top, path));
    if (!stats) return undefined;
    const listing =
      this.#listings.get(folder) ?? readdir(bytePath(this.#top, folder), 'latin1').then((all) => new Set(all));
    this.#listings.set(folder, listing);
    const names = await listing;
    // macOS may list a name with its accents apart from their letters.
    const spellings = [basename(path), basename(path).normalize('NFD')];
    return spellings.some((name) => names.has(encodeBytes(name).toString('latin1'))) ? stats : undefined;
  }
}
