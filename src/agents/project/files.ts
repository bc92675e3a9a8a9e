// Finds and reads a project's files. A clone can hold anything, so a pipe is not opened and a loop of links ends.
import { type Dirent, existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { readPlain } from '../../system/files.ts';
import { isObject, parseJsonc } from '../../system/jsonc.ts';
import { isFolder, realTarget, trulyExists } from '../../system/paths.ts';

const MAX_FILES = 20_000;
/** What tools and hooks leave behind, which would otherwise withdraw the trust in the files beside it. */
const LEFT_BEHIND = /^(?:\.git|node_modules|__pycache__|\.venv|\.DS_Store|.*\.log)$/;

/** A folder and all that hold it, the nearest first. */
export const foldersUpFrom = (folder: string): string[] =>
  dirname(folder) === folder ? [folder] : [folder, ...foldersUpFrom(dirname(folder))];

export const filesIn = (folders: readonly string[], names: readonly string[]): string[] =>
  folders.flatMap((folder) => names.map((name) => join(folder, name))).filter(trulyExists);

/** The entries of a folder, by name. One that cannot be read has none, for the agents too. */
export function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
  } catch {
    return [];
  }
}

/** The file at `top`, or the files under it. Links are followed. */
export function filesUnder(top: string): string[] {
  const files: string[] = [];
  function visit(path: string, above: readonly string[]): void {
    if (files.length > MAX_FILES) {
      const message = `${top} holds over ${MAX_FILES} files, too many to check for what an agent would run.`;
      throw new DispatchError('limit_exceeded', message, 'Move what the agent does not need out of that folder.');
    }
    if (!isFolder(path)) return void files.push(path);
    const real = realTarget(path);
    if (above.includes(real)) return;
    for (const { name } of entriesOf(path)) if (!LEFT_BEHIND.test(name)) visit(join(path, name), [...above, real]);
  }
  if (existsSync(top)) visit(top, []);
  return files;
}

/**
 * A folder and those under it, the shallowest first, with the names in each. Hidden folders, installed packages, links
 * and other repositories are left out.
 */
export function* foldersUnder(top: string, limit: number): Generator<{ folder: string; names: string[] }> {
  const queue = [top];
  for (const [visited, folder] of queue.entries()) {
    if (visited >= limit) return;
    const entries = entriesOf(folder);
    const names = entries.map(({ name }) => name);
    if (folder !== top && names.includes('.git')) continue;
    yield { folder, names };
    for (const entry of entries) {
      const isOwn = !entry.name.startsWith('.') && !LEFT_BEHIND.test(entry.name);
      if (isOwn && entry.isDirectory()) queue.push(join(folder, entry.name));
    }
  }
}

/** A file's content. It is empty for what is missing, is no plain file, or cannot be read. */
export function bytesOf(path: string): Buffer {
  try {
    return (existsSync(path) && readPlain(realTarget(path))) || Buffer.alloc(0);
  } catch {
    return Buffer.alloc(0);
  }
}

export const textOf = (path: string): string =>
  bytesOf(path)
    .toString('utf8')
    .replace(/^\uFEFF/, '');

/** Reads a settings file. Returns nothing if the file cannot be parsed or does not fit the schema. */
export function readSettings<Schema extends z.ZodType>(schema: Schema, path: string): z.output<Schema> | undefined {
  try {
    return schema.parse(parseJsonc(textOf(path), path));
  } catch {
    return undefined;
  }
}

/** A settings file's object, which is empty if the file is missing or cannot be parsed. */
export function settingsIn(path: string): Record<string, unknown> {
  try {
    return parseJsonc(textOf(path), path);
  } catch {
    return {};
  }
}

export const valueAt = (settings: unknown, key: string): unknown =>
  key.split('.').reduce((value, name) => (isObject(value) ? value[name] : undefined), settings);

/** The text or the list of texts at a dotted key. */
export const textsAt = (settings: unknown, key: string): string[] =>
  [valueAt(settings, key)].flat().filter((item) => typeof item === 'string');

/** The table at a dotted key, which is empty if anything else is there. */
export function tableAt(settings: unknown, key: string): Record<string, unknown> {
  const value = valueAt(settings, key);
  return isObject(value) ? value : {};
}
