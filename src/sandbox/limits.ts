// Turns what a task is confined to into the paths that the sandbox library is given.
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { repositoryAbove } from '../git/checkout.ts';
import { type BranchCheckout, privatePaths } from '../git/private-repository.ts';
import { listFolder } from '../system/files.ts';
import { packagePath } from '../system/package.ts';
import { isInside, realTarget, trulyExists } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';
import { findProtected, IN_HOME, pathsThatGitObeys, RESERVED_NAMES, WATCHED_NAMES } from './protected-paths.ts';

/** What one task's commands are confined to. */
export interface Confines {
  /** The user's `~/.dispatch`, of which a command sees only worktrees and skills. */
  home: string;
  /** The mark of the task's processes. */
  token: string;
  env: Env;
  cwd: string;
  /** The folders that the worker edits. A read-only task has none. */
  workspace: readonly string[];
  /** Further writable folders. */
  widened: readonly string[];
  temporary: string;
  /** Paths that are not writable, beside those that git, dispatch and the agents obey. */
  readOnly: string[];
  hidden: string[];
  /** The names of the variables that a command does not get. */
  withheld: readonly string[];
  hosts: readonly string[];
  /** The worktree in which the worker may commit. */
  checkout?: BranchCheckout;
  warn(message: string): void;
}

/** What a command may do. It may read all that is not hidden. All paths are absolute. */
export interface Limits {
  writable: string[];
  /** Paths within `writable` that are not. On Linux each must exist. */
  readOnly: string[];
  hidden: string[];
  /** Paths within `hidden` that are not. */
  visible: string[];
  hosts: string[];
}

/** What must be protected within a command's reach. */
export interface Survey {
  /** Paths that can be neither changed nor created. */
  reserved: string[];
  /** Where `reserved` lead, through links. */
  targets: string[];
  /** The same, for paths at which a placeholder would do harm. */
  watched: string[];
  /** Paths that cannot be changed, where they exist. */
  found: string[];
}

export async function takeSurvey({ home, env, workspace, widened }: Confines): Promise<Survey> {
  for (const folder of widened) if (!existsSync(folder)) mkdirSync(folder, { recursive: true });
  const [obeyed, nested] = await Promise.all([
    Promise.all(workspace.map((folder) => pathsThatGitObeys(folder, env))),
    Promise.all([...workspace, ...widened].map(findProtected)),
  ]);
  // A worktree lies in the home of dispatch, and stays writable.
  const own = workspace.some((folder) => isInside(home, folder))
    ? listFolder(home).flatMap((name) => (name === 'worktrees' ? [] : join(home, name)))
    : [home];
  const named = (names: readonly string[]) => workspace.flatMap((folder) => names.map((name) => join(folder, name)));
  // Tools such as rg take a folder with a `.git` for the repository's top, and then skip the ignore files above it.
  const innerGit = named(['.git']).filter((path) => !trulyExists(path) && repositoryAbove(dirname(path)));
  const inHome = IN_HOME.map((name) => join(userHome(env), name));
  const inReach = (path: string) =>
    [...workspace, ...widened].some((folder) => folder !== path && isInside(folder, path));
  const reserved = [...named(RESERVED_NAMES), ...obeyed.flat()].filter(
    (path) => inReach(path) && !innerGit.includes(path),
  );
  return {
    reserved,
    targets: [...new Set(reserved.map((path) => realTarget(path)))].filter(inReach),
    watched: [...named(WATCHED_NAMES), ...innerGit],
    found: [...nested.flat(), ...own, packagePath('dist'), packagePath('prompts'), ...inHome].filter(inReach),
  };
}

/**
 * What a command sees of the home of dispatch: skills, worktrees, and a checkout there in which it works. A visible
 * folder is read-only throughout, so one that holds a writable folder is given by its other entries.
 */
function visibleIn({ home, cwd }: Confines, writable: readonly string[]): string[] {
  const holdsWritable = (folder: string) => writable.some((own) => isInside(folder, own));
  const around = (path: string): string[] => {
    if (!holdsWritable(path)) return [path];
    return writable.includes(path) ? [] : listFolder(path).flatMap((name) => around(join(path, name)));
  };
  const [worktrees, top] = [join(home, 'worktrees'), repositoryAbove(cwd)];
  const checkout = top && top !== home && isInside(home, top) ? around(top) : [];
  // Other tasks' worktrees may be many, and each would cost a mount.
  return [...around(join(home, 'skills')), ...(holdsWritable(worktrees) ? [] : [worktrees]), ...checkout].filter(
    existsSync,
  );
}

/** `readOnly` is what the survey has protected. `isPrivate` says that the worktree is in its private repository. */
export function limitsOf(confines: Confines, readOnly: readonly string[], isPrivate: boolean): Limits {
  const { home, workspace, widened, temporary, hidden, hosts, checkout } = confines;
  const writable = [...workspace, ...widened];
  const repository = checkout && isPrivate ? privatePaths(checkout) : { writable: [], readOnly: [] };
  return {
    writable: [...writable, temporary, ...repository.writable],
    readOnly: [...new Set([...readOnly, ...confines.readOnly.filter(trulyExists), ...repository.readOnly])],
    hidden: [home, ...hidden].filter(existsSync).map((path) => realTarget(path)),
    visible: visibleIn(confines, writable),
    hosts: [...hosts],
  };
}
