import { accessSync, constants, mkdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { DispatchError } from '../core/errors.ts';
import { writeAtomic } from '../system/files.ts';
import { isObject, parseJsonc } from '../system/jsonc.ts';
import { withLockSync } from '../system/lock.ts';
import { isInside, realTarget } from '../system/paths.ts';
import type { ProjectPaths } from '../system/project-paths.ts';
import { withoutValue, withValue } from './edit.ts';
import { type ConfigScope, configPath, readConfigText } from './file.ts';
import { valueAt } from './keys.ts';
import { configFile } from './schema.ts';
import { isTrusted, setTrust } from './trust.ts';

type Fields = Record<string, unknown>;

/** The file of a scope. In the home folder, what looks like a project's file is the user's. */
export function scopePath(paths: ProjectPaths, scope: ConfigScope): string {
  if (scope === 'user' || paths.root !== paths.home) return configPath(paths, scope);
  throw new DispatchError('invalid_input', `${paths.project} is not a project.`, 'Run this inside a project.');
}

function issuesOf(settings: Fields) {
  const issues = configFile.safeParse(settings).error?.issues ?? [];
  return issues.map(({ path, message }) => ({ key: path.join('.'), text: `${path.join('.')}: ${message}` }));
}

function merged(settings: unknown, [key, ...rest]: readonly string[], value: unknown): unknown {
  if (key === undefined) return value;
  return { ...(isObject(settings) ? settings : {}), [key]: merged(valueAt(settings, [key]), rest, value) };
}

/** What is wrong with a value at a key. Faults elsewhere do not count, so that a file can be mended step by step. */
export function faultsOf(settings: Fields, keys: readonly string[], value: unknown): string[] {
  const earlier = issuesOf(settings).map(({ text }) => text);
  const changed = merged(settings, keys, value);
  return issuesOf(isObject(changed) ? changed : {})
    .filter(({ key, text }) => `${key}.`.startsWith(`${keys.join('.')}.`) || !earlier.includes(text))
    .map(({ text }) => text);
}

function save(path: string, text: string, newMode?: number): void {
  const target = realTarget(path);
  const stats = statSync(target, { throwIfNoEntry: false });
  if (stats) accessSync(target, constants.W_OK);
  else mkdirSync(dirname(target), { recursive: true });
  const usesCrlf = stats && readFileSync(target).includes('\r\n');
  writeAtomic(target, usesCrlf ? text.replaceAll('\n', '\r\n') : text, stats ? stats.mode & 0o7777 : newMode);
}

function edited(text: string, path: string, keys: readonly string[], value: unknown): string {
  const refusal = (cause: string) =>
    new DispatchError('config_error', `${path} ${cause}, and was left as it is.`, 'Correct the file and try again.');
  const settings = parseJsonc(text, path);
  const blocked = keys.findIndex((_, at) => {
    const parent = valueAt(settings, keys.slice(0, at));
    return parent !== undefined && !isObject(parent);
  });
  if (blocked >= 0) throw refusal(`has a "${keys.slice(0, blocked).join('.')}" that is not an object`);
  const result = value === undefined ? withoutValue(text, keys) : withValue(text, keys, value);
  // An edit goes to the first of two equal keys, and a reader takes the last.
  if (!isDeepStrictEqual(valueAt(parseJsonc(result, path), keys), value)) throw refusal('has the same key twice');
  return result;
}

/**
 * Sets a key to what `decide` gives for the file's present settings, or removes it for undefined.
 * A project's file stays trusted if it was, and never becomes so.
 */
export function changeSetting(
  paths: ProjectPaths,
  scope: ConfigScope,
  keys: readonly string[],
  decide: (settings: Fields) => unknown,
): { path: string; changed: boolean } {
  const path = scopePath(paths, scope);
  if (scope === 'project' && ![paths.project, paths.root].some((folder) => isInside(folder, realTarget(path)))) {
    const message = `${path} is a link that leads out of the project.`;
    throw new DispatchError('config_error', message, 'Remove the link, or edit the file that it leads to.');
  }
  return withLockSync(join(paths.home, 'locks', 'config'), () => {
    const text = readConfigText(path) ?? '';
    const settings = parseJsonc(text, path);
    const value = decide(settings);
    const faults = value === undefined ? [] : faultsOf(settings, keys, value);
    if (faults.length) {
      const hint = 'Nothing was written. For the allowed values: dispatch config schema';
      throw new DispatchError('config_error', faults.join('; '), hint);
    }
    if (isDeepStrictEqual(valueAt(settings, keys), value)) return { path, changed: false };
    const result = edited(text, path, keys, value);
    const trusted = scope === 'project' && isTrusted(paths.home, { path, text });
    // The user's file may come to hold keys.
    save(path, result, scope === 'user' ? 0o600 : undefined);
    if (trusted) setTrust(paths.home, path, result);
    return { path, changed: true };
  });
}
