// What an edit would do, for the user who approves it.
import { existsSync } from 'node:fs';
import { createTwoFilesPatch, FILE_HEADERS_ONLY } from 'diff';
import type { FileChange } from '../../agents/driver.ts';
import { readPlain } from '../../system/files.ts';
import { realTarget, shownPath } from '../../system/paths.ts';

/** A larger file is not read, and a diff that takes longer is given up for one that replaces every line. */
const LIMITS = { fileBytes: 4 * 1024 * 1024, diffMs: 2000 };

type Replacements = Extract<FileChange, { replacements: unknown }>['replacements'];

/** The text after the replacements. Nothing where one does not match exactly, though its agent may be more lenient. */
function replaced(text: string, replacements: Replacements): string | undefined {
  return replacements.reduce<string | undefined>((now, { from, to, all }) => {
    if (!now?.includes(from) || !from) return !now && !from ? to : undefined;
    return all ? now.replaceAll(from, () => to) : now.replace(from, () => to);
  }, text);
}

function unified(from: string, to: string, before: string, after: string): string {
  const options = { context: 3, headerOptions: FILE_HEADERS_ONLY, timeout: LIMITS.diffMs };
  const patch = createTwoFilesPatch(from, to, before, after, undefined, undefined, options);
  if (patch !== undefined) return patch;
  const [removed, added] = [before.split('\n'), after.split('\n')];
  const lines = [...removed.map((line) => `-${line}`), ...added.map((line) => `+${line}`)];
  return [`--- ${from}`, `+++ ${to}`, `@@ -1,${removed.length} +1,${added.length} @@`, ...lines, ''].join('\n');
}

function diffOf(change: FileChange, cwd: string): string {
  const path = realTarget(change.path);
  const named = (side: string, file: string) => `${side}/${shownPath(cwd, file).replace(/^\//, '')}`;
  const from = existsSync(path) ? named('a', path) : '/dev/null';
  const to = named('b', 'movesTo' in change && change.movesTo ? change.movesTo : path);
  if ('patch' in change)
    return change.patch.startsWith('@@') ? `--- ${from}\n+++ ${to}\n${change.patch}` : `${change.patch}\n`;
  const bytes = readPlain(path, LIMITS.fileBytes);
  const before = bytes?.toString('utf8') ?? '';
  const isOpaque = bytes !== undefined && (bytes.includes(0) || bytes.length === LIMITS.fileBytes);
  const old = isOpaque ? '(a binary or very large file)\n' : before;
  if ('deletes' in change) return unified(from, '/dev/null', old, '');
  if ('content' in change) return unified(from, to, old, change.content);
  const after = isOpaque ? undefined : replaced(before, change.replacements);
  if (after !== undefined) return unified(from, to, before, after);
  return change.replacements.map((one) => unified(from, to, `${one.from}\n`, `${one.to}\n`)).join('');
}

/** The changes as one unified diff. */
export const editDiff = (changes: readonly FileChange[], cwd: string): string =>
  changes.map((change) => diffOf(change, cwd)).join('');
