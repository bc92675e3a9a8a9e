// The submodules of a task's worktree. Each has its git folder under that of the worktree, where no confined command can
// write. git is always aimed at that folder, and never by a `.git` in the worktree, which a worker may have replaced.
import { existsSync, lstatSync, mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { messageOf } from '../core/errors.ts';
import { listFolder, readPlain, removeTree, writeAtomic } from '../system/files.ts';
import { entryAt, isInside, realTarget } from '../system/paths.ts';
import { type Checkout, findCheckout, gitIn, nulList } from './checkout.ts';
import { git } from './git.ts';

/** No transport but the local one is allowed, so that a partial clone cannot fetch what it lacks. */
const OFFLINE = { GIT_ALLOW_PROTOCOL: 'file' };

/** The file beside a submodule's git folder that exists until the submodule is wholly filled. */
const fillingMark = (gitDir: string) => `${gitDir}.filling`;
/** The file that holds the commit with which a submodule was filled. */
const startFile = (gitDir: string) => join(gitDir, 'dispatch-start');
const modulesOf = ({ gitDir }: Checkout) => join(gitDir, 'modules');

async function gitlinks(checkout: Checkout): Promise<{ path: string; commit: string }[]> {
  const listed = await gitIn(checkout)(['ls-files', '--stage', '-z']);
  const entries = [...listed.matchAll(/(?<=^|\0)160000 (\w+) \d\t([^\0]+)/g)];
  // A conflict lists a path once for each side.
  const commits = new Map(entries.map(([, commit = '', path = '']) => [path, commit]));
  return [...commits].map(([path, commit]) => ({ path, commit }));
}

/** The paths of a worktree's submodules, filled or not. Nested ones lie within these, and are not listed. */
export const submodulePaths = async (own: Checkout): Promise<string[]> => (await gitlinks(own)).map(({ path }) => path);

/** The names that `.gitmodules` gives to the submodule at `path`. */
async function namesOf({ top, env }: Checkout, path: string): Promise<string[]> {
  const input = readPlain(join(top, '.gitmodules'));
  if (!input) return [];
  const asked = ['config', '--file', '-', '-z', '--get-regexp', '^submodule\\..*\\.path$'];
  const entries = nulList(await git('/', asked, { env, input, accept: [1, 3, 128] }));
  const ending = `.path\n${path}`;
  return entries
    .filter((entry) => entry.endsWith(ending))
    .map((entry) => entry.slice('submodule.'.length, -ending.length));
}

/** The submodule at `path`, if it has a git folder. One that `git submodule update` filled has that under its name. */
async function filledAt(parent: Checkout, path: string): Promise<Checkout | undefined> {
  const modules = modulesOf(parent);
  const named = (name: string) => {
    const gitDir = join(modules, name);
    const isOwn = isInside(modules, gitDir) && existsSync(join(gitDir, 'HEAD'));
    return isOwn ? { top: join(parent.top, path), gitDir, env: parent.env } : undefined;
  };
  if (!existsSync(modules)) return undefined;
  return named(path) ?? (await namesOf(parent, path)).map(named).find(Boolean);
}

/** Clones the user's submodule `source` as `own`, at `commit`. A local clone links the objects and copies none. */
async function fill(own: Checkout, source: Checkout, commit: string): Promise<void> {
  const { top, gitDir, env } = own;
  const asked = ['rev-parse', '--quiet', '--verify', `${commit}^{commit}`];
  if (!(await gitIn(source)(asked, { accept: [1], set: OFFLINE }))) {
    throw new Error(`your copy of it lacks the commit ${commit}.`);
  }
  mkdirSync(dirname(gitDir), { recursive: true });
  writeFileSync(fillingMark(gitDir), '');
  const flags = ['--quiet', '--no-checkout', '--template=', '--origin=origin', '--config=submodule.active=.'];
  await git(dirname(top), ['clone', ...flags, `--separate-git-dir=${gitDir}`, '--', source.gitDir, top], {
    env,
    set: OFFLINE,
  });
  const run = gitIn(own);
  await run(['update-ref', '--no-deref', 'HEAD', commit]);
  await run(['reset', '--quiet', '--hard', '--no-recurse-submodules'], { set: OFFLINE });
  // A push must go where the user's would, and never into the user's own copy.
  const url = (await gitIn(source)(['config', '--get', 'remote.origin.url'], { accept: [1] })).trim();
  await run(url ? ['config', '--', 'remote.origin.url', url] : ['config', '--unset', 'remote.origin.url']);
  writeFileSync(startFile(gitDir), commit);
  rmSync(fillingMark(gitDir));
}

/** Empties a submodule whose filling was cut short. */
async function undoPartialFill({ top, gitDir }: Checkout): Promise<void> {
  if (!existsSync(fillingMark(gitDir))) return;
  await Promise.all([removeTree(top), removeTree(gitDir)]);
  mkdirSync(top);
  rmSync(fillingMark(gitDir));
}

/** The user's copy of a submodule, where the user has filled it. */
async function usersCopy(folder: string, { env }: Checkout): Promise<Checkout | undefined> {
  const found = existsSync(join(folder, '.git')) ? await findCheckout(folder, env) : undefined;
  return found && realTarget(found.top) === realTarget(folder) ? found : undefined;
}

export interface Submodules {
  /** The paths of all submodules from the worktree's top, nested ones too. */
  paths: string[];
  filled: { path: string; checkout: Checkout }[];
  warnings: string[];
}

/** Fills a new worktree's submodules from those in the user's checkout at `userTop`. It can be run again after a kill. */
export async function fillSubmodules(own: Checkout, userTop: string, stop: AbortSignal): Promise<Submodules> {
  const result: Submodules = { paths: [], filled: [], warnings: [] };
  async function fillIn(parent: Checkout, prefix: string): Promise<void> {
    for (const link of await gitlinks(parent)) {
      stop.throwIfAborted();
      const path = join(prefix, link.path);
      result.paths.push(path);
      const fresh = { top: join(own.top, path), gitDir: join(modulesOf(parent), link.path), env: own.env };
      // A clone that fails removes the folder. One that a sparse checkout leaves out has no mark.
      const isBegun = existsSync(fillingMark(fresh.gitDir)) && entryAt(own.top, dirname(path)) === 'folder';
      if (!isBegun && entryAt(own.top, path) !== 'folder') continue;
      await undoPartialFill(fresh);
      let checkout = await filledAt(parent, link.path);
      if (!checkout) {
        const source = await usersCopy(join(userTop, path), own);
        if (!source || listFolder(fresh.top).length) continue;
        try {
          await fill(fresh, source, link.commit);
        } catch (error) {
          stop.throwIfAborted();
          // The task may not need the submodule, and no setting would get it past a failure here.
          await undoPartialFill(fresh);
          result.warnings.push(`The submodule ${path} is empty: ${messageOf(error)}`);
          continue;
        }
        checkout = fresh;
      }
      result.filled.push({ path, checkout });
      await fillIn(checkout, path);
    }
  }
  if (existsSync(join(own.top, '.gitmodules'))) await fillIn(own, '');
  return result;
}

/**
 * Sets a worktree's filled submodules to the commits that its index names, which are fetched from the user's copies.
 * It gives a warning for each that stays as it is, as git has it do where the worker's edits are in the way.
 */
export async function followSubmodules(own: Checkout, userTop: string, paths: readonly string[]): Promise<string[]> {
  const warnings: string[] = [];
  for (const { path, commit } of (await gitlinks(own)).filter((link) => paths.includes(link.path))) {
    const [submodule, source] = [await filledAt(own, path), await usersCopy(join(userTop, path), own)];
    if (!submodule || !source || entryAt(own.top, path) !== 'folder') continue;
    const run = (...args: string[]) => gitIn(submodule)(args, { set: OFFLINE });
    try {
      if (await hasOwnCommits(submodule)) throw new Error('the worker has made commits in it.');
      await run('fetch', '--quiet', '--no-tags', '--no-recurse-submodules', '--', source.gitDir, commit);
      await run('checkout', '--quiet', '--detach', '--no-recurse-submodules', commit);
      writeFileSync(startFile(submodule.gitDir), commit);
      warnings.push(...(await followSubmodules(submodule, source.top, await submodulePaths(submodule))));
    } catch (error) {
      warnings.push(`The submodule ${path} was not set to your commit: ${messageOf(error)}`);
    }
  }
  return warnings;
}

/** The files and links in the folder `path` below `top`. A repository is given as its folder, with a slash. */
async function filesIn(top: string, path: string): Promise<string[]> {
  const entries = await readdir(join(top, path), { withFileTypes: true });
  if (entries.some((entry) => entry.name === '.git')) return [`${path}/`];
  const found: string[][] = [];
  for (const entry of entries) {
    found.push(entry.isDirectory() ? await filesIn(top, join(path, entry.name)) : [join(path, entry.name)]);
  }
  return found.flat();
}

/** Whether a submodule has a commit or a stash that it was not filled with and that no remote has. */
async function hasOwnCommits(submodule: Checkout): Promise<boolean> {
  const start = readPlain(startFile(submodule.gitDir))?.toString() ?? [];
  const asked = [
    'rev-list',
    '-1',
    'HEAD',
    '--branches',
    '--glob=refs/stas[h]',
    '--not',
    '--remotes',
    start,
    '--',
  ].flat();
  // The submodule's folder may be gone.
  return Boolean(await gitIn({ ...submodule, top: submodule.gitDir })(asked));
}

/** Whether an ignored file, or one in an ignored folder, has changed after `since`. Installed packages never count. */
async function isWrittenAfter(top: string, path: string, since: number): Promise<boolean> {
  if (basename(path) === 'node_modules') return false;
  const files = path.endsWith('/') ? await filesIn(top, path.slice(0, -1)) : [path];
  return files.some((file) => (lstatSync(join(top, file), { throwIfNoEntry: false })?.ctimeMs ?? Infinity) > since);
}

/** The paths in a filled submodule that differ from its HEAD, and its ignored files that have changed after `since`. */
async function dirtyPaths(submodule: Checkout, since: number): Promise<string[]> {
  // git would enter a nested submodule by its `.git`.
  const flags = ['--porcelain', '-z', '--no-renames', '--untracked-files=all', '--ignore-submodules=all'];
  const found: string[] = [];
  for (const entry of nulList(await gitIn(submodule)(['status', ...flags, '--ignored=matching']))) {
    const path = entry.slice('XY '.length);
    if (!entry.startsWith('!!') || (await isWrittenAfter(submodule.top, path, since))) found.push(path);
  }
  return found;
}

async function changesAt(parent: Checkout, path: string, preparedAt?: number): Promise<string[]> {
  if (existsSync(fillingMark(join(modulesOf(parent), path)))) return [];
  const submodule = await filledAt(parent, path);
  const hasFolder = entryAt(parent.top, path) === 'folder';
  if (!submodule) return hasFolder ? filesIn(parent.top, path) : [];
  const isReplaced = entryAt(parent.top, join(path, '.git')) === 'folder';
  const whole = isReplaced || (await hasOwnCommits(submodule)) ? [`${path}/`] : [];
  if (!hasFolder || !listFolder(submodule.top).length) return whole;
  const since = preparedAt ?? statSync(startFile(submodule.gitDir), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const inside = [...(await dirtyPaths(submodule, since)), ...(await submoduleChanges(submodule, preparedAt))];
  return [...whole, ...inside.map((each) => `${path}/${each}`)];
}

/**
 * The paths from a worktree's top of all that was written in its submodules, filled or empty. A submodule with commits
 * of its own is given as its folder, with a slash. An ignored file counts if it has changed after `preparedAt`, or
 * without that, after its submodule was filled.
 */
export async function submoduleChanges(own: Checkout, preparedAt?: number): Promise<string[]> {
  const found: string[][] = [];
  for (const path of await submodulePaths(own)) found.push(await changesAt(own, path, preparedAt));
  return [...new Set(found.flat())];
}

/** Links a worktree's submodules with their git folders again, after the project that holds those has moved. */
export async function repairSubmodules(own: Checkout): Promise<void> {
  if (!existsSync(modulesOf(own))) return;
  for (const path of await submodulePaths(own)) {
    const submodule = await filledAt(own, path);
    if (!submodule || entryAt(own.top, join(path, '.git')) !== 'file') continue;
    const { top, gitDir, env } = submodule;
    writeAtomic(join(top, '.git'), `gitdir: ${gitDir}\n`);
    // `git submodule update` records the way back as a relative path.
    await git('/', ['config', '--file', join(gitDir, 'config'), 'core.worktree', top], { env });
    await repairSubmodules(submodule);
  }
}
