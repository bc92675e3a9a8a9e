import { existsSync, lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';

/** A path as a user typed it, made absolute. No shell has expanded `~` in a tool argument or a config value. */
export function resolveUserPath(base: string, path: string, home = homedir()): string {
  return path === '~' || path.startsWith('~/') ? join(home, path.slice(1)) : resolve(base, path);
}

export function isInside(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route !== '..' && !route.startsWith(`..${sep}`) && !isAbsolute(route);
}

/** A path as a reader wants it: from `cwd`, where it is inside that. */
export const shownPath = (cwd: string, path: string): string => (isInside(cwd, path) ? relative(cwd, path) : path);

export function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

const MAX_LINKS = 40;

/** Where a write to an absolute `path` would land, through links, whether or not it exists yet. */
export function realTarget(path: string, links = 0): string {
  try {
    return realpathSync.native(path);
  } catch {
    if (dirname(path) === path) return path;
    const folder = realTarget(dirname(path), links);
    const target = join(folder, basename(path));
    try {
      const link = readlinkSync(target);
      return links < MAX_LINKS ? realTarget(isAbsolute(link) ? link : `${folder}${sep}${link}`, links + 1) : target;
    } catch {
      return target;
    }
  }
}

/** The mode of a folder that only holds a name while a confined command runs. The sticky bit is its mark. */
export const PLACEHOLDER_MODE = 0o1700;

export function hasPlaceholderMode(path: string): boolean {
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    return stats?.isDirectory() === true && (stats.mode & 0o1777) === PLACEHOLDER_MODE;
  } catch {
    return false;
  }
}

/** Whether something stands at a path, apart from an empty placeholder of the sandbox. */
export const trulyExists = (path: string): boolean =>
  existsSync(path) && !(hasPlaceholderMode(path) && readdirSync(path).length === 0);

/** What stands at a relative path below `top`. A link counts as a file, and nothing lies beyond it. */
export function entryAt(top: string, path: string): 'file' | 'folder' | undefined {
  if (dirname(path) !== '.' && entryAt(top, dirname(path)) !== 'folder') return undefined;
  const stats = lstatSync(join(top, path), { throwIfNoEntry: false });
  return stats && (stats.isDirectory() ? 'folder' : 'file');
}
