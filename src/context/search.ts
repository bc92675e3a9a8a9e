import { lstatSync, type Stats } from 'node:fs';
import { basename } from 'node:path';
import { messageOf } from '../core/errors.ts';
import { createIndex, type SearchField, type SearchIndex } from '../search/ranking.ts';
import { isMissing } from '../system/files.ts';
import { readUserText } from '../system/user-text.ts';
import { type Section, splitSections } from './sections.ts';
import type { OnProblem, SourceFile } from './source.ts';

const MEGABYTE = 1024 * 1024;
const FILE_BYTES = 2 * MEGABYTE;
const TOTAL_BYTES = 16 * MEGABYTE;
const KEPT_INDEXES = 4;
/** File times have a grain, so a file that changed this recently could change again and look the same. */
const SETTLED_MS = 2000;

interface Reading {
  file: SourceFile;
  /** Differs once the file has changed. Nothing where that cannot be relied on. */
  stamp?: string;
  written_at: string;
  text: string;
}

interface Passage {
  path: string;
  title: string;
  section: Section;
}

export interface Hit {
  file: SourceFile;
  section: Section;
  written_at: string;
  read_at: string;
}

const FIELDS: Record<string, SearchField<Passage>> = {
  text: { weight: 1, text: ({ section }) => section.text },
  heading: { weight: 1, text: ({ section }) => section.heading },
  title: { weight: 0.5, text: ({ title }) => title },
};

type Readings = ReadonlyMap<string, Reading>;

/** By scope, the least recently used first. */
const kept = new Map<string, { readings: Readings; index: SearchIndex<Passage> }>();

function read(file: SourceFile, stats: Stats, earlier?: Reading): Reading {
  const stamp = `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
  if (earlier?.stamp === stamp) return earlier;
  const settled = Date.now() - stats.ctimeMs > SETTLED_MS;
  const text = readUserText(file.path, FILE_BYTES) ?? '';
  return { file, stamp: settled ? stamp : undefined, written_at: stats.mtime.toISOString(), text };
}

function readAll(files: readonly SourceFile[], earlier: Readings | undefined, onProblem: OnProblem): Readings {
  const readings = new Map<string, Reading>();
  let left = TOTAL_BYTES;
  for (const file of files) {
    try {
      const stats = lstatSync(file.path, { throwIfNoEntry: false });
      if (!stats?.isFile()) continue;
      if (stats.size <= FILE_BYTES && stats.size > left) {
        onProblem(`Only ${TOTAL_BYTES / MEGABYTE} MB of files were searched. Give from, or ignore the bulk in git.`);
        continue;
      }
      readings.set(file.path, read(file, stats, earlier?.get(file.path)));
      left -= stats.size;
    } catch (error) {
      if (!isMissing(error)) onProblem(messageOf(error));
    }
  }
  return readings;
}

function passagesOf({ file, text }: Reading): Passage[] {
  const { path } = file;
  const title = file.title ? (file.title() ?? '') : basename(path).replace(/\.\w+$/, '');
  return splitSections(text).map((section) => ({ path, title, section }));
}

function holdSameText(a: Readings, b: Readings): boolean {
  return a.size === b.size && [...a].every(([path, { text }]) => b.get(path)?.text === text);
}

/** The best sections of `files`. The index is kept under `scope`, and serves until the text of a file changes. */
export function searchFiles(
  scope: string,
  files: readonly SourceFile[],
  query: string,
  limit: number,
  onProblem: OnProblem,
): Hit[] {
  const read_at = new Date().toISOString();
  const earlier = kept.get(scope);
  const readings = readAll(files, earlier?.readings, onProblem);
  const isCurrent = earlier && holdSameText(earlier.readings, readings);
  const index = isCurrent ? earlier.index : createIndex([...readings.values()].flatMap(passagesOf), FIELDS);
  kept.delete(scope);
  kept.set(scope, { readings, index });
  for (const stale of [...kept.keys()].slice(0, -KEPT_INDEXES)) kept.delete(stale);

  const best = index.search(query).slice(0, limit);
  return best.flatMap(({ doc: { path, section } }) => {
    const reading = readings.get(path);
    return reading ? { file: reading.file, section, written_at: reading.written_at, read_at } : [];
  });
}
