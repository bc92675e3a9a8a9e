// Records what each turn changed in a repository. For a task in place it also keeps what `revert` needs.

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { link } from 'node:fs/promises';
import { basename, join, relative, resolve } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../../core/parse.ts';
import type { TaskRecord } from '../../core/task.ts';
import { type Checkout, withObjectsIn, withScratch } from '../../git/checkout.ts';
import {
  copyEntry,
  Disk,
  type FileVersion,
  forEachFile,
  sameVersion,
  stampOf,
  statusOf,
  versionOf,
} from '../../git/disk.ts';
import type { FileWrite } from '../../git/journal.ts';
import { planMerge } from '../../git/merge.ts';
import { bytePath } from '../../git/names.ts';
import { withDiskVersions } from '../../git/snapshot.ts';
import { changedSince, survey, takeSurvey } from '../../git/status.ts';
import { treeOf } from '../../git/trees.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { readPlain, removeTree } from '../../system/files.ts';
import { randomHex } from '../../system/hash.ts';
import { logFault } from '../../system/log.ts';
import { isInside } from '../../system/paths.ts';
import { addRound, keepCopy, readRounds } from './rounds.ts';

/** `saved` lists the files that git has no copy of. Each is kept under its number. One with `stamp` is only linked. */
const turnStart = survey.extend({
  key: z.string().optional(),
  saved: z.array(z.object({ path: z.string(), stamp: z.string().optional() })).default([]),
});
type TurnStart = z.infer<typeof turnStart>;

/** The survey is kept on disk, so that the turn of a runner that was killed is counted by whoever comes next. */
const surveyPath = ({ home, id }: TaskRef) => join(runtimeFolder(home, id), 'before-turn.json');
const savedFolder = ({ home, id }: TaskRef) => join(runtimeFolder(home, id), 'before-turn');

export const openTurn = (ref: TaskRef): TurnStart | undefined =>
  parseJson(turnStart, readPlain(surveyPath(ref))?.toString('utf8') ?? '');

export async function forgetTurn(ref: TaskRef): Promise<void> {
  rmSync(surveyPath(ref), { force: true });
  await removeTree(savedFolder(ref));
}

/**
 * A file beyond these limits gets a hard link and no copy. That brings it back after a deletion or a replacement, and
 * not after a write into it.
 */
const COPIED = { files: 2000, fileBytes: 32 * 1024 * 1024, bytes: 256 * 1024 * 1024 };
const IGNORED_FILES = 200;

async function saveFiles(ref: TaskRef, { top }: Checkout, paths: readonly string[]): Promise<TurnStart['saved']> {
  const saved: TurnStart['saved'] = paths.map((path) => ({ path }));
  await removeTree(savedFolder(ref));
  if (paths.length) mkdirSync(savedFolder(ref), { mode: 0o700 });
  let room = COPIED.bytes;
  await forEachFile(saved, async (entry, at) => {
    const [file, spare] = [join(top, entry.path), join(savedFolder(ref), `${at}`)];
    const stats = await statusOf(file).catch(() => undefined);
    if (!stats?.isFile() && !stats?.isSymbolicLink()) return;
    const fits = stats.isSymbolicLink() || (at < COPIED.files && stats.size <= Math.min(room, COPIED.fileBytes));
    if (fits) room -= stats.size;
    else entry.stamp = stampOf(stats);
    // A file that cannot be kept is named when the task is reverted.
    await (fits ? copyEntry(file, spare) : link(bytePath(file), spare)).catch(() => rmSync(spare, { force: true }));
  });
  return saved;
}

/** Opens the first turn of a worktree that has just been checked out. git would read each of its new files again. */
export function beginCleanTurn(ref: TaskRef, head: string): void {
  writeFileSync(surveyPath(ref), JSON.stringify({ head, dirty: [] }));
}

/** Surveys a checkout before a turn, unless an earlier turn is still open. */
export async function beginTurn(ref: TaskRef, checkout: Checkout, isInPlace: boolean): Promise<void> {
  if (openTurn(ref)) return;
  const found = await takeSurvey(checkout);
  const ignored = found.ignored.filter((path) => !path.endsWith('/')).slice(0, IGNORED_FILES);
  const saved = isInPlace ? await saveFiles(ref, checkout, [...found.dirty.map(({ path }) => path), ...ignored]) : [];
  writeFileSync(surveyPath(ref), JSON.stringify({ ...found, saved, key: isInPlace ? randomHex(8) : undefined }));
}

/**
 * Keeps the earlier and the present version of each changed file. An ignored file counts only if it was deleted, was
 * `reported` by the agent or holds variables, since a running program may be writing its log or its database. Of any
 * other that changed, only the earlier version is kept.
 */
async function keepRound(
  ref: TaskRef,
  checkout: Checkout,
  start: TurnStart,
  changed: ReadonlySet<string>,
  reported: readonly string[],
) {
  const disk = new Disk(checkout.top);
  const [writes, unsaved]: [FileWrite[], string[]] = [[], []];
  async function keep(path: string, before: FileVersion | undefined, earlierFile: string) {
    const after = await disk.versionAt(path);
    if (sameVersion(before, after)) return;
    if (before) await keepCopy(ref, before, earlierFile);
    if (before && after) await keepCopy(ref, after, join(checkout.top, path));
    writes.push({ path, before, after });
  }
  const ignored: FileWrite[] = [];
  const known = new Set(
    readRounds(ref).flatMap((round) => (round.key === start.key ? [] : (round.ignored ?? []).map(({ path }) => path))),
  );
  async function keepIgnored(path: string, earlierFile: string) {
    const before = known.has(path) ? undefined : await versionOf(earlierFile);
    if (!before || sameVersion(before, await disk.versionAt(path))) return;
    await keepCopy(ref, before, earlierFile);
    ignored.push({ path, before });
  }
  const stamps = new Map(start.dirty.map(({ path, stamp }) => [path, stamp]));
  await forEachFile(start.saved, async ({ path, stamp }, at) => {
    const isWorkers = stamps.has(path)
      ? changed.has(path)
      : reported.includes(path) || basename(path).startsWith('.env') || !(await disk.statusAt(path));
    const spare = join(savedFolder(ref), `${at}`);
    if (!isWorkers) return stamp || stamps.has(path) ? undefined : keepIgnored(path, spare);
    const isWhole = !stamp || stamp === stampOf(await statusOf(spare));
    const before = isWhole ? await versionOf(spare) : undefined;
    if (before || stamps.get(path) === stampOf()) await keep(path, before, spare);
    else if (stamps.has(path)) unsaved.push(path);
  });
  // A file that git ignored before the turn is not new, though it looks so once the worker has edited .gitignore.
  const wasIgnored = (path: string) =>
    start.ignored.some((each) => (each.endsWith('/') ? path.startsWith(each) : path === each));
  const others = [...changed].filter((path) => !stamps.has(path) && !wasIgnored(path));
  unsaved.push(...others.filter((path) => path.endsWith('/')));
  for (const folder of start.ignored)
    if (folder.endsWith('/') && !(await disk.statusAt(folder.slice(0, -1)))) unsaved.push(folder);
  const committed = others.filter((path) => !path.endsWith('/'));
  if (committed.length) {
    await withScratch(async (stage) => {
      const scratch = withObjectsIn(checkout, join(stage, 'objects'));
      const head = start.head ?? (await treeOf(scratch));
      const back = await planMerge(scratch, await withDiskVersions(scratch, head, committed), head, stage, {
        overrideFilters: true,
      });
      await forEachFile(back.writes, ({ path, after, staged = '' }) => keep(path, after, join(stage, staged)));
    });
  }
  if (start.key && (writes.length || unsaved.length || ignored.length))
    addRound(ref, { key: start.key, writes, unsaved, ignored, head: start.head, records: [] });
}

/**
 * Gives the paths that the open turn has changed, and keeps them for `revert`. `reported` are the paths that the agent
 * says it edited. The caller then calls `forgetTurn`.
 */
export async function endTurn(
  ref: TaskRef,
  checkout: Checkout,
  start: TurnStart,
  reported: readonly string[],
): Promise<Set<string>> {
  const changed = await changedSince(checkout, start);
  const { key, head } = start;
  if (!key) return changed;
  await keepRound(ref, checkout, start, changed, reported).catch((error) => {
    logFault('the files from before a turn were not kept', error, checkout.env);
    addRound(ref, { key, writes: [], unsaved: [...changed], head, records: [] });
  });
  return changed;
}

/** A task's `files_changed` that lie in a checkout, as paths from its top. */
export function filesFromTop(
  { top }: Pick<Checkout, 'top'>,
  { cwd, files_changed }: Pick<TaskRecord, 'cwd' | 'files_changed'>,
): string[] {
  return files_changed
    .map((path) => resolve(cwd, path))
    .flatMap((path) => (isInside(top, path) ? relative(top, path) : []));
}
