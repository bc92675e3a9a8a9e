// Copies files of the user's checkout to the same paths in a worktree. A copy shares nothing with its original, and
// appears whole or not at all.

import { constants, lstatSync, mkdirSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import {
  chmod,
  copyFile,
  cp,
  lstat,
  readdir,
  readFile,
  readlink,
  rename,
  rm,
  symlink,
  utimes,
  writeFile,
} from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { removeTree } from '../../system/files.ts';
import { loadExeca } from '../../system/package.ts';
import { entryAt, isInside, realTarget } from '../../system/paths.ts';

/** A copy is made in this folder of the worktree, which is on the same disk, and is then renamed. */
const STAGING = '.dispatch-copying';
/** A folder with this `.gitignore` is in no diff, whatever the project's own rules say. */
const IGNORE_ALL = '*\n';
/** The flags with which the system's `cp` clones where the disk can, and keeps links, modes and times. */
const CP_FLAGS = process.platform === 'darwin' ? ['-cRPp'] : ['-RP', '--reflink=auto', '--preserve=mode,timestamps'];
/** Matches the files in which pnpm writes the checkout's path: the scripts that start its programs, and its state. */
const NAMES_CHECKOUT = /\/(?:\.bin\/[^/]+|\.modules\.yaml|\.pnpm-workspace-state[^/]*\.json)$/;

/** Node reads a stray byte of a name as U+FFFD, and git's output has it as a lone surrogate. Neither finds the file. */
export const isUtf8Name = (name: string): boolean => !/[\ufffd\p{Surrogate}]/u.test(name);

/** A folder of the user's, and the one that stands for it in the worktree. */
type Counterparts = readonly [original: string, copy: string];

export class Copier {
  readonly #from: string;
  readonly #to: string;
  readonly #stop: AbortSignal;
  readonly #staging: string;
  #staged = 0;

  /** `from` and `to` are the tops of the user's checkout and of the worktree. Other paths are relative to both. */
  constructor(from: string, to: string, stop: AbortSignal) {
    this.#from = realTarget(from);
    this.#to = realTarget(to);
    this.#stop = stop;
    this.#staging = join(this.#to, STAGING);
  }

  /** Whether only folders lead to `path` in the worktree, so that a write there passes through no link. */
  canReach(path: string): boolean {
    const parent = dirname(path);
    return parent === '.' || (this.canReach(parent) && entryAt(this.#to, parent) !== 'file');
  }

  /** Copies a file or a link, in place of any that the worktree has there. */
  async copyFile(path: string): Promise<void> {
    const [source, staged] = [join(this.#from, path), this.#stage()];
    const stats = await lstat(source);
    if (stats.isSymbolicLink())
      await symlink(this.#retarget(source, await readlink(source), join(this.#to, path)), staged);
    else if (stats.isFile()) {
      await copyFile(source, staged, constants.COPYFILE_FICLONE);
      await utimes(staged, stats.atime, stats.mtime);
    } else return;
    await this.#place(staged, path);
  }

  /** Copies a folder that the worktree lacks. With `hidden`, git is told to ignore all of the copy. */
  async copyFolder(path: string, hidden: boolean): Promise<void> {
    const [source, staged] = [realpathSync(join(this.#from, path)), this.#stage()];
    await this.#clone(source, staged);
    await chmod(staged, statSync(staged).mode | 0o700);
    await this.#relocate(staged, [source, join(this.#to, path)], '');
    if (hidden) {
      await rm(join(staged, '.gitignore'), { force: true });
      await writeFile(join(staged, '.gitignore'), IGNORE_ALL);
    }
    await this.#place(staged, path);
  }

  /** Removes unfinished copies, also those of a runner that was killed. */
  async clear(): Promise<void> {
    this.#staged = 0;
    if (lstatSync(this.#staging, { throwIfNoEntry: false })) await removeTree(this.#staging);
  }

  #stage(): string {
    this.#stop.throwIfAborted();
    if (!this.#staged) {
      mkdirSync(this.#staging);
      writeFileSync(join(this.#staging, '.gitignore'), IGNORE_ALL);
    }
    return join(this.#staging, String(this.#staged++));
  }

  #makeFolder(path: string): void {
    if (path === '.' || entryAt(this.#to, path) === 'folder') return;
    this.#makeFolder(dirname(path));
    mkdirSync(join(this.#to, path), { mode: statSync(join(this.#from, path)).mode | 0o700 });
  }

  async #place(staged: string, path: string): Promise<void> {
    this.#makeFolder(dirname(path));
    await rename(staged, join(this.#to, path));
  }

  /** The system's `cp` is several times faster than Node's, which serves where that one lacks the flags or fails. */
  async #clone(source: string, target: string): Promise<void> {
    const options = { reject: false, stdio: 'ignore', cancelSignal: this.#stop } as const;
    if (!(await loadExeca()('cp', [...CP_FLAGS, source, target], options)).failed) return;
    this.#stop.throwIfAborted();
    await removeTree(target);
    const filter = async (path: string) => {
      this.#stop.throwIfAborted();
      const stats = await lstat(path);
      return !stats.isSocket() && !stats.isFIFO();
    };
    const mode = constants.COPYFILE_FICLONE;
    await cp(source, target, { recursive: true, verbatimSymlinks: true, preserveTimestamps: true, mode, filter });
  }

  /** What the copy at `copy` of the link `original` must say: the same place in the worktree, or else outside both. */
  #retarget(original: string, text: string, copy: string, ...more: Counterparts[]): string {
    const named = resolve(dirname(original), text);
    const within = (target: string) => {
      const pair = [...more, [this.#from, this.#to] as const].find(([folder]) => isInside(folder, target));
      return pair && (relative(dirname(copy), join(pair[1], relative(pair[0], target))) || '.');
    };
    // A link may name the checkout by way of another link, as /tmp is one on macOS.
    return (
      within(named) ?? within(join(realTarget(dirname(named)), basename(named))) ?? within(realTarget(named)) ?? named
    );
  }

  /** Makes all that names the user's checkout, in the folder `below` of a staged copy, name the worktree. */
  async #relocate(staged: string, pair: Counterparts, below: string): Promise<void> {
    this.#stop.throwIfAborted();
    const entries = await readdir(join(staged, below), { withFileTypes: true });
    for (const entry of entries) {
      const path = join(below, entry.name);
      const here = join(staged, path);
      if (!isUtf8Name(entry.name)) continue;
      if (entry.isDirectory()) await this.#relocate(staged, pair, path);
      else if (entry.isSymbolicLink()) {
        const text = await readlink(here);
        const wanted = this.#retarget(join(pair[0], path), text, join(pair[1], path), pair);
        if (wanted !== text) await rm(here).then(() => symlink(wanted, here));
      } else if (entry.isFile() && NAMES_CHECKOUT.test(here)) await this.#rewrite(here);
    }
  }

  async #rewrite(file: string): Promise<void> {
    const bytes = await readFile(file);
    if (bytes.includes(0) || !bytes.includes(this.#from)) return;
    const [first, ...rest] = bytes.toString('utf8').split(this.#from);
    const parts = rest.map((part) => (/^[/"'\n]/.test(part) ? this.#to : this.#from) + part);
    const { mode } = await lstat(file);
    await rm(file);
    await writeFile(file, [first, ...parts].join(''), { mode });
  }
}
