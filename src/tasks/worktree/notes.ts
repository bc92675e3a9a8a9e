// What the actions of `apply` leave in a task's runtime folder, for the user or for the next call.

import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../../core/parse.ts';
import type { FileConflict } from '../../git/merge.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { readPlain, writeAtomic } from '../../system/files.ts';

/** A name in the task's runtime folder that nothing has yet. What an earlier call kept is never overwritten. */
export function unusedPath({ home, id }: TaskRef, name: string, extension = ''): string {
  for (let number = 1; ; number++) {
    const path = join(runtimeFolder(home, id), `${name}${number > 1 ? `-${number}` : ''}${extension}`);
    if (!existsSync(path)) return path;
  }
}

/** A new folder for files that would otherwise be lost. It stays until the task is pruned. */
export function newKeptFolder(ref: TaskRef): string {
  const folder = unusedPath(ref, 'kept');
  mkdirSync(folder, { mode: 0o700 });
  return folder;
}

type Action = 'apply' | 'revert';

const conflictsFile = ({ home, id }: TaskRef, action: Action) =>
  join(runtimeFolder(home, id), `${action}-conflicts.json`);

/** The conflicts that the user was told of, each with its sides as they were when first reported. */
export function reportedConflicts(ref: TaskRef, action: Action): Record<string, string> {
  return parseJson(z.record(z.string(), z.string()), readPlain(conflictsFile(ref, action))?.toString() ?? '') ?? {};
}

export function reportConflicts(ref: TaskRef, action: Action, conflicts: readonly FileConflict[]): void {
  const sides = Object.fromEntries(conflicts.map(({ path, sides = '' }) => [path, sides]));
  if (!conflicts.length) rmSync(conflictsFile(ref, action), { force: true });
  else writeAtomic(conflictsFile(ref, action), JSON.stringify({ ...sides, ...reportedConflicts(ref, action) }));
}
