// Merges of one file's lines. Each takes plain files, and holds their bytes as Latin-1 text so that none is altered.

import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sha256 } from '../system/hash.ts';
import type { Env } from '../system/project-paths.ts';
import { withScratch } from './checkout.ts';
import { git } from './git.ts';
import { bytePath } from './names.ts';

export const readText = (path: string): Promise<string> => readFile(bytePath(path), 'latin1');

/** Runs a git command that needs no repository on some texts, which are given to it as files. */
function gitOn(texts: string[], args: string[], env: Env): Promise<string> {
  return withScratch(async (folder) => {
    await Promise.all(texts.map((text, at) => writeFile(join(folder, `${at}`), text, 'latin1')));
    // The exit code is the number of conflicts, or says that the files differ.
    const accept = Array.from({ length: 127 }, (_, at) => at + 1);
    const set = { GIT_DIR: join(folder, 'none') };
    return git(folder, [...args, ...texts.map((_, at) => `${at}`)], { env, set, accept, encoding: 'latin1' });
  });
}

export interface Sides {
  base: string;
  ours: string;
  theirs: string;
}

const BINARY_PROBE = 8000;

/** git's own test. */
export const isBinary = (text: string): boolean => text.slice(0, BINARY_PROBE).includes('\0');

const mergeFile = ({ base, ours, theirs }: Sides, env: Env, ...flags: string[]) =>
  gitOn([ours, base, theirs], ['merge-file', '--stdout', '--quiet', ...flags], env);

const linesOf = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];
const wordsOf = (text: string): string[] => text.match(/[\w\x80-\xff]+|\S/g) ?? [];

/** How many more of each piece `to` has than `from`. */
function surplus(from: string[], to: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const piece of to) counts.set(piece, (counts.get(piece) ?? 0) + 1);
  for (const piece of from) counts.set(piece, (counts.get(piece) ?? 0) - 1);
  return new Map([...counts].filter(([, count]) => count));
}

/** Whether the pieces of `part` that `whole` has stand there in the same order. */
function isInOrder(part: string[], whole: string[]): boolean {
  const present = new Set(whole);
  let at = 0;
  return part.every((piece) => {
    if (present.has(piece)) at = whole.indexOf(piece, at) + 1;
    return !present.has(piece) || at > 0;
  });
}

/** Whether `whole` adds all that `part` adds to `base`, and lacks all that it removes. */
function includesChange(base: string, whole: string, part: string, byWords: boolean): boolean {
  const includes = (split: (text: string) => string[], counts: (piece: string, count: number) => boolean) => {
    const [made, wanted] = [surplus(split(base), split(whole)), [...surplus(split(base), split(part))]];
    return (
      isInOrder(split(part), split(whole)) &&
      wanted.some(([piece, count]) => counts(piece, count)) &&
      wanted.every(([piece, count]) => (made.get(piece) ?? 0) / count >= 1)
    );
  };
  // A line that one side removed and the other rewrote is missing from both, so only an added line is proof.
  return includes(linesOf, (line, count) => count > 0 && /\w/.test(line)) || (byWords && includes(wordsOf, () => true));
}

/** Longer than any marker that a file is likely to hold as its own text. */
const MARKER_SIZE = 61;
const marker = (sign: string) => `[${sign}]{${MARKER_SIZE}}[^\\n]*\\n`;
const CONFLICT = new RegExp(`${marker('<')}(.*?)${marker('|')}(.*?)${marker('=')}(.*?)${marker('>')}`, 'gs');

/** The merged text, or else `sides`, which names the conflicting lines of ours and of theirs. */
export type TextMerge = { text: string; sides?: undefined } | { text?: undefined; sides: string };

/**
 * Merges two edits of a text. Where one side already has the other's lines, as after a merge by hand, that side is
 * taken. `reported` is the `sides` of an earlier try. A side whose lines were edited since may also have joined the two
 * edits within a line.
 */
export async function mergeText(sides: Sides, env: Env, reported = ''): Promise<TextMerge> {
  if (Object.values(sides).some(isBinary)) return { sides: '' };
  const merged = await mergeFile(sides, env, '--diff3', `--marker-size=${MARKER_SIZE}`);
  const conflicts = [...merged.matchAll(CONFLICT)].map(([, ours = '', base = '', theirs = '']) => ({
    base,
    ours,
    theirs,
  }));
  if (!conflicts.length) return { text: merged };
  const digest = (side: 'ours' | 'theirs') => sha256(JSON.stringify([side, ...conflicts.map((each) => each[side])]));
  function holdsBoth(whole: 'ours' | 'theirs', part: 'ours' | 'theirs'): boolean {
    const isEdited = reported !== '' && !reported.includes(digest(whole));
    return conflicts.every(
      (each) => each[whole] === each[part] || includesChange(each.base, each[whole], each[part], isEdited),
    );
  }
  const winner = holdsBoth('ours', 'theirs') ? 'ours' : holdsBoth('theirs', 'ours') && 'theirs';
  return winner
    ? { text: await mergeFile(sides, env, '--diff3', `--${winner}`) }
    : { sides: `${digest('ours')} ${digest('theirs')}` };
}

/** The merged text with git's conflict markers, which carry these labels. */
export const markConflicts = (sides: Sides, labels: Sides, env: Env): Promise<string> =>
  mergeFile(sides, env, '--diff3', '-L', labels.ours, '-L', labels.base, '-L', labels.theirs);

const endOf = (line = '') => /\r?\n$/.exec(line)?.[0] ?? '';
const withoutEnd = (line: string) => line.replace(/\r?\n$/, '');

/** The stretches in which two lists of lines differ. Lines count from 0. */
async function hunksOf(from: string[], to: string[], env: Env) {
  const flags = [
    '--no-index',
    '--text',
    '--unified=0',
    '--inter-hunk-context=0',
    '--no-color',
    '--no-ext-diff',
    '--no-textconv',
  ];
  const printed = await gitOn([from.join(''), to.join('')], ['diff', ...flags], env);
  return [...printed.matchAll(/\n@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))? @@/g)].map(
    ([, at, removed = '1', toAt, added = '1']) => {
      const first = (line?: string, count?: string) => Number(line) - (count === '0' ? 0 : 1);
      const start = first(toAt, added);
      return { at: first(at, removed), removed: Number(removed), added: to.slice(start, start + Number(added)) };
    },
  );
}

/**
 * Makes the change from `before` to `after` in `actual`, which is `before` with what git does not store: lines that a
 * filter strips, and other line ends. Nothing, if a changed line is not in `actual` as git has it.
 */
export async function carryChange(
  before: string,
  after: string,
  actual: string,
  env: Env,
): Promise<string | undefined> {
  const [known, real] = [linesOf(before), linesOf(actual)];
  const plain = (lines: string[]) => lines.map((line) => `${withoutEnd(line)}\n`);
  // For each line that git knows, its place among the real lines.
  const places: (number | undefined)[] = [];
  let place = 0;
  const placeUpTo = (end: number) => {
    while (places.length < end) places.push(place++);
  };
  for (const { at, removed, added } of await hunksOf(plain(known), plain(real), env)) {
    placeUpTo(at);
    places.length += removed;
    place += added.length;
  }
  placeUpTo(known.length);

  const slots = [...real, ''].map((line) => ({ inserted: [] as string[], line }));
  for (const { at, removed, added } of await hunksOf(known, linesOf(after), env)) {
    const replaced = Array.from({ length: removed }, (_, offset) => slots[places[at + offset] ?? -1]);
    if (!replaced.every((slot) => slot !== undefined)) return undefined;
    const near = [at, at - 1].find((line) => endOf(known[line]) && endOf(real[places[line] ?? -1])) ?? -1;
    const [knownEnd, realEnd] = [endOf(known[near]), endOf(real[places[near] ?? -1])];
    const lines = added.map((line) => (realEnd && endOf(line) === knownEnd ? withoutEnd(line) + realEnd : line));
    const previous = at ? places[at - 1] : -1;
    const slot = replaced[0] ?? slots[previous === undefined ? (places[at] ?? real.length) : previous + 1];
    if (slot) slot.inserted = slot.inserted.concat(lines);
    for (const each of replaced) each.line = '';
  }
  return slots.map(({ inserted, line }) => inserted.join('') + line).join('');
}
