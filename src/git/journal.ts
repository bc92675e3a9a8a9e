// Writes a set of files into a working tree, all or none, through a failure or a kill.
//
// Every new file is complete in a stage folder before the first is moved into place, and every old one has a second
// name there, so that undoing needs no room on the disk. A journal lists the writes. Whoever finds one after a kill
// finishes it, or undoes it if a file that was still to be written has been edited meanwhile.

import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { link, open, rmdir, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import { DispatchError, describeError } from '../core/errors.ts';
import { parseJson } from '../core/parse.ts';
import { readPlain, removeTree, writeAtomic } from '../system/files.ts';
import { randomHex } from '../system/hash.ts';
import type { Checkout } from './checkout.ts';
import {
  copyEntry,
  Disk,
  fileVersion,
  forEachFile,
  isLink,
  makeParent,
  moveEntry,
  namesIn,
  sameVersion,
  statusOf,
} from './disk.ts';
import { bytePath, listNames } from './names.ts';

/** One file's change. A version that is absent means no file. `staged` is the new file's path in the stage folder. */
export const fileWrite = z.object({
  path: z.string(),
  before: fileVersion.optional(),
  after: fileVersion.optional(),
  staged: z.string().optional(),
});
export type FileWrite = z.infer<typeof fileWrite>;

/** `outcome` is what the caller records once the files are written. */
const journal = z.object({ writes: z.array(fileWrite), outcome: z.unknown() });

/** The stage lies in the git folder, which is nearly always on the working tree's disk. */
export const stageOf = ({ gitDir }: Checkout): string => join(gitDir, 'dispatch-stage');

/** The journal is kept in the home of dispatch, since nothing in a project may decide what is written. The stage names it. */
const pointerOf = (checkout: Checkout) => join(stageOf(checkout), 'journal');
const journalFolder = (home: string) => join(home, 'journals');

export const hasStage = (checkout: Checkout): boolean => existsSync(stageOf(checkout));

/** Whether files are being moved into a checkout, or were when a process was killed. */
export const isHalfWritten = (checkout: Checkout): boolean => existsSync(pointerOf(checkout));

/** Runs `work` with an empty stage. The caller holds the repository's lock, and has called `recover`. */
export async function withStage<T>(checkout: Checkout, work: (stage: string) => Promise<T>): Promise<T> {
  mkdirSync(stageOf(checkout), { mode: 0o700 });
  try {
    return await work(stageOf(checkout));
  } finally {
    if (!existsSync(pointerOf(checkout))) await removeTree(stageOf(checkout));
  }
}

async function removeEmptyFolders(folder: string): Promise<void> {
  for (const name of await namesIn(folder)) await removeEmptyFolders(join(folder, name));
  await rmdir(bytePath(folder));
}

/** Removes the folders above a path that have become empty, as git does, but not the one that the user stands in. */
async function removeEmptyParents(top: string, path: string): Promise<void> {
  try {
    for (let above = dirname(path); above !== '.' && join(top, above) !== process.cwd(); above = dirname(above)) {
      await rmdir(bytePath(top, above));
    }
  } catch {
    // The folder holds something else.
  }
}

/** Sorts writes by what the disk has: the version before, the one after, or an edit by somebody else. */
async function survey(top: string, writes: readonly FileWrite[]) {
  const disk = new Disk(top);
  const found = { due: [] as FileWrite[], edited: [] as string[] };
  await forEachFile(writes, async (write) => {
    const now = await disk.versionAt(write.path);
    if (sameVersion(now, write.before)) found.due.push(write);
    else if (!sameVersion(now, write.after)) found.edited.push(write.path);
  });
  return found;
}

/** Removals come first, since a new file may need the name or the folder. */
async function carryOut(checkout: Checkout, writes: readonly FileWrite[]): Promise<void> {
  const { top } = checkout;
  for (const { path, after } of writes) {
    if (after) continue;
    await unlink(bytePath(top, path));
    await removeEmptyParents(top, path);
  }
  for (const { path, staged } of writes) {
    if (!staged) continue;
    const target = join(top, path);
    if ((await statusOf(target))?.isDirectory()) await removeEmptyFolders(target);
    await makeParent(target);
    await moveEntry(join(stageOf(checkout), staged), target);
  }
}

/** Takes back what was written, and gives the files that were edited since and so stay. */
async function undo(checkout: Checkout, writes: readonly FileWrite[]): Promise<string[]> {
  const inverse = writes.map(({ path, before, after }, at) => ({
    path,
    before: after,
    after: before,
    staged: before && `old/${at}`,
  }));
  const { due, edited } = await survey(checkout.top, inverse);
  await carryOut(checkout, due);
  for (const { path, before } of writes) if (!before) await removeEmptyParents(checkout.top, path);
  return edited;
}

/** Gives each old file its second name, and brings each file that replaces one to the disk. */
async function secure(checkout: Checkout, writes: readonly FileWrite[]): Promise<void> {
  const stage = stageOf(checkout);
  mkdirSync(join(stage, 'old'), { recursive: true });
  await forEachFile(writes, async ({ path, before, after, staged }, at) => {
    if (!before) return;
    const [file, spare] = [join(checkout.top, path), join(stage, 'old', `${at}`)];
    // On macOS a hard link to a symbolic link would be one to its target.
    await (isLink(before) ? copyEntry(file, spare) : link(bytePath(file), spare).catch(() => copyEntry(file, spare)));
    if (!staged || !after || isLink(after)) return;
    const handle = await open(bytePath(stage, staged));
    await handle.sync().finally(() => handle.close());
  });
}

/** Records a journal's outcome. It may be called again after a kill, and must then do no harm. */
export type Finish = (outcome: unknown) => Promise<void>;

/** A journal that is being undone has another name, since its new files are no longer in the stage. */
const undoing = (path: string) => `${path}.undo`;

function close(checkout: Checkout, path: string): void {
  for (const file of [path, undoing(path), pointerOf(checkout)]) rmSync(file, { force: true });
}

/** Makes the writes, within `withStage`, and has `finish` record them. */
export async function writeAll(
  home: string,
  checkout: Checkout,
  writes: readonly FileWrite[],
  outcome: unknown,
  finish: Finish,
): Promise<void> {
  await secure(checkout, writes);
  const { due, edited } = await survey(checkout.top, writes);
  if (edited.length) {
    throw new DispatchError(
      'conflict',
      `Nothing was written, since these files changed meanwhile: ${listNames(edited)}`,
      'Try again.',
    );
  }
  const name = randomHex(8);
  const path = join(journalFolder(home), name);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    writeAtomic(pointerOf(checkout), name);
    writeAtomic(path, JSON.stringify({ writes, outcome }), 0o600);
    await carryOut(checkout, due);
  } catch (error) {
    if (existsSync(path)) {
      renameSync(path, undoing(path));
      await undo(checkout, writes);
    }
    close(checkout, path);
    const { code, message } = describeError(error);
    throw new DispatchError(code, `Nothing was written: ${message}`, 'Mend that, and try again.');
  }
  await finish(outcome).catch((error) => {
    const { code, message, hint } = describeError(error);
    throw new DispatchError(
      code,
      `All files are written, and the rest is still to do: ${message}`,
      `${hint} The next call finishes it.`,
    );
  });
  close(checkout, path);
}

/** Finishes or undoes what a killed process left, and says which. The caller holds the repository's lock. */
export async function recover(home: string, checkout: Checkout, finish: Finish): Promise<string | undefined> {
  if (!hasStage(checkout)) return undefined;
  const name = /^\w{16}$/.exec(readPlain(pointerOf(checkout))?.toString() ?? '')?.[0] ?? 'none';
  const path = join(journalFolder(home), name);
  const found = parseJson(journal, (readPlain(path) ?? readPlain(undoing(path)))?.toString() ?? '');
  let note: string | undefined;
  if (found) {
    const { due, edited } = await survey(checkout.top, found.writes);
    const stage = new Disk(stageOf(checkout));
    let isFinished = existsSync(path);
    // A new file that has left the stage was written, so an edit to it came after the write.
    for (const write of found.writes.filter((each) => edited.includes(each.path))) {
      if (due.length && (!write.staged || (await stage.hasFile(write.staged)))) isFinished = false;
    }
    isFinished &&= await carryOut(checkout, due).then(
      () => true,
      () => false,
    );
    if (isFinished) await finish(found.outcome);
    else if (existsSync(path)) renameSync(path, undoing(path));
    const kept = isFinished ? [] : await undo(checkout, found.writes);
    note = `An earlier call was cut short while it wrote files. It has now been ${isFinished ? 'finished' : 'undone'}.`;
    if (kept.length) note += ` These were edited since, and stay as they are: ${listNames(kept)}`;
  }
  close(checkout, path);
  await removeTree(stageOf(checkout));
  return note;
}
