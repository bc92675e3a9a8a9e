import { existsSync, lstatSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DispatchError, errnoOf } from '../core/errors.ts';
import { syncFolder, writeAtomic } from '../system/files.ts';
import { randomHex } from '../system/hash.ts';

/** Where one task is kept. */
export interface TaskRef {
  id: string;
  /** The user's `~/.dispatch`. */
  home: string;
  /** The `.dispatch` folder of the task's project. */
  root: string;
}

/** Such a name cannot leave its folder. */
export const isTaskId = (text: string): boolean => /^[a-z0-9][a-z0-9_-]{0,63}$/i.test(text);

let lastTime = 0;

/** Twelve characters that sort by age, so that a page of the newest tasks needs no other task's record. */
export function newTaskId(): string {
  lastTime = Math.max(Date.now(), lastTime + 1);
  return (
    lastTime.toString(36).padStart(8, '0') + Number.parseInt(randomHex(5), 16).toString(36).padStart(4, '0').slice(-4)
  );
}

export const tasksFolder = (root: string): string => join(root, 'tasks');
export const runtimeFolder = (home: string, id = ''): string => join(home, 'runtime', id);
/** The standard error of a task's runners and hooks, and of a relay that was started for it. */
export const runnerLog = (home: string, id: string): string => join(runtimeFolder(home, id), 'runner.log');
export const worktreeFolder = (home: string, id = ''): string => join(home, 'worktrees', id);
export const taskFolder = (ref: TaskRef): string => join(tasksFolder(ref.root), ref.id);

export function isPlainFolder(path: string): boolean {
  try {
    return lstatSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** False also where a link stands in the way: a cloned repository or a worker could aim one anywhere. */
export function hasTaskFolder(ref: TaskRef): boolean {
  return [ref.root, tasksFolder(ref.root), taskFolder(ref)].every(isPlainFolder);
}

/** Makes a folder whose parent exists, durably, and refuses a link in its place. */
export function makeFolder(path: string, mode?: number): string {
  if (isPlainFolder(path)) return path;
  try {
    mkdirSync(path, { mode });
    syncFolder(dirname(path));
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw error;
  }
  if (isPlainFolder(path)) return path;
  const hint = 'Remove it, or keep tasks elsewhere with --root.';
  throw new DispatchError('storage_error', `${path} is a link or a file, where a folder is needed.`, hint);
}

export function makeTasksFolder(root: string): string {
  const folder = makeFolder(tasksFolder(makeFolder(root)));
  if (!existsSync(join(folder, '.gitignore'))) writeAtomic(join(folder, '.gitignore'), '*\n');
  return folder;
}

export function makeTaskFolder(ref: TaskRef): void {
  makeTasksFolder(ref.root);
  makeFolder(taskFolder(ref));
  for (const name of ['mailbox', 'outputs']) mkdirSync(join(taskFolder(ref), name), { recursive: true });
}

/** A folder in the user's `~/.dispatch` that only the user can open. */
export function privateFolder(home: string, ...parts: string[]): string {
  mkdirSync(home, { recursive: true, mode: 0o700 });
  return parts.reduce((parent, part) => makeFolder(join(parent, part), 0o700), home);
}
