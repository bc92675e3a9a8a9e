// What `revert` needs: for each apply, or each turn of a task in place, the files as they were before and after it.
// They are copies in the task's runtime folder, so no filter alters them and git's housekeeping cannot take them.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../../core/parse.ts';
import { worktree } from '../../core/worktree.ts';
import { copyEntry, type FileVersion, isLink, moveEntry } from '../../git/disk.ts';
import { fileWrite } from '../../git/journal.ts';
import { privateFolder, runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { readPlain, writeAtomic } from '../../system/files.ts';
import { randomHex } from '../../system/hash.ts';

type Task = Pick<TaskRef, 'home' | 'id'>;

/** New values for some fields of a task's worktree. */
export const worktreePatch = z.object({ id: z.string(), patch: worktree.partial() });
export type WorktreePatch = z.infer<typeof worktreePatch>;

export const round = z.object({
  /** Tells a round that is recorded again after a kill from a new one. */
  key: z.string(),
  writes: z.array(fileWrite),
  /** Changed files whose earlier content could not be kept. */
  unsaved: z.array(z.string()).optional(),
  /** Ignored files that changed, perhaps through a running program. They are not reverted, but `before` is kept. */
  ignored: z.array(fileWrite).optional(),
  /** The user's HEAD before the round. */
  head: z.string().optional(),
  /** The `root` of the task's worktree at the time, which an update replaces. */
  root: z.string().optional(),
  /** What the round changed in the records of tasks, as it was before. */
  records: z.array(worktreePatch).default([]),
});
export type Round = z.infer<typeof round>;

export const undoFolder = ({ home, id }: Task): string => join(runtimeFolder(home, id), 'undo');
const roundsFile = (task: Task) => join(undoFolder(task), 'rounds.json');

/** The rounds, oldest first. */
export const readRounds = (task: Task): Round[] =>
  parseJson(z.array(round), readPlain(roundsFile(task))?.toString() ?? '') ?? [];

export function addRound(task: Task, added: Round): void {
  const others = readRounds(task).filter(({ key }) => key !== added.key);
  privateFolder(task.home, 'runtime', task.id, 'undo');
  writeAtomic(roundsFile(task), JSON.stringify([...others, added]), 0o600);
}

/** Where the copy of a version is kept. */
export const copyOf = (task: Task, version: FileVersion): string =>
  join(undoFolder(task), `${version.digest}${isLink(version) ? '.link' : ''}`);

export async function keepCopy(task: Task, version: FileVersion, file: string): Promise<void> {
  if (existsSync(copyOf(task, version))) return;
  const partial = join(privateFolder(task.home, 'runtime', task.id, 'undo'), `partial-${randomHex(6)}`);
  await copyEntry(file, partial);
  await moveEntry(partial, copyOf(task, version));
}
