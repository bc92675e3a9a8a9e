// Finds and reads the files from which an agent would run code unasked.

import { dirname, join } from 'node:path';
import type * as z from 'zod';
import { DispatchError } from '../../../core/errors.ts';
import { readPlain } from '../../../system/files.ts';
import { parseJsonc } from '../../../system/jsonc.ts';
import { realTarget, trulyExists } from '../../../system/paths.ts';
import { userHome } from '../../../system/project-paths.ts';
import type { ConversationSettings } from '../../driver.ts';

/** The folders from `cwd` up to the root of its repository. What lies in the home folder above it is the user's own. */
export function projectFolders({ cwd, program }: ConversationSettings): string[] {
  const home = realTarget(userHome(program.env));
  let folder = realTarget(cwd);
  const folders = [folder];
  while (!trulyExists(join(folder, '.git')) && folder !== dirname(folder)) {
    folder = dirname(folder);
    if (folder !== home) folders.push(folder);
  }
  return folders;
}

export const filesIn = (folders: string[], names: string[]): string[] =>
  folders.flatMap((folder) => names.map((name) => join(folder, name))).filter(trulyExists);

export const textOf = (path: string): string => readPlain(realTarget(path))?.toString('utf8') ?? '';

/** Reads a settings file. Returns nothing if the file cannot be read or does not fit the schema. */
export function readSettings<Schema extends z.ZodType>(schema: Schema, path: string): z.output<Schema> | undefined {
  try {
    return schema.parse(parseJsonc(textOf(path), path));
  } catch {
    return undefined;
  }
}

export function refuseActiveFiles({ program, permission }: ConversationSettings, [path]: string[]): void {
  if (!path) return;
  const message = `${program.name} could run code from ${path} unasked, which ${permission} does not allow.`;
  throw new DispatchError('unsupported', message, 'Use another agent or the permission danger, or move that file.');
}
