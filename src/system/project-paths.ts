import { lstatSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { realTarget, resolveUserPath, trulyExists } from './paths.ts';

export type Env = Readonly<Record<string, string | undefined>>;

/** The folders that matter to one call. */
export interface ProjectPaths {
  /** The user's own folder, `~/.dispatch`. */
  home: string;
  project: string;
  /** The project's `.dispatch` folder. */
  root: string;
}

export function userHome(env: Env): string {
  return env.HOME || homedir();
}

export function dispatchHome(env: Env): string {
  return realTarget(resolveUserPath(process.cwd(), env.DISPATCH_HOME || '~/.dispatch', userHome(env)));
}

/** Another user's marker, as in a shared temporary folder, must not draw this user's tasks to it. */
function ownsMarker(folder: string): boolean {
  return ['.dispatch', '.git'].some((name) => {
    try {
      return trulyExists(join(folder, name)) && lstatSync(join(folder, name)).uid === process.getuid?.();
    } catch {
      return false;
    }
  });
}

/** The nearest folder at or above `cwd` with a `.dispatch` or a `.git`, short of the home folder; or else `cwd`. */
function findProject(cwd: string, env: Env): string {
  const home = realTarget(userHome(env));
  for (let folder = cwd; folder !== home && folder !== dirname(folder); folder = dirname(folder)) {
    if (ownsMarker(folder)) return folder;
  }
  return cwd;
}

/** `cwd` is a real path. `root` stands in for the project's `.dispatch`. */
export function projectPaths(cwd: string, env: Env, root?: string): ProjectPaths {
  const project = findProject(cwd, env);
  return { home: dispatchHome(env), project, root: root ? realTarget(root) : join(project, '.dispatch') };
}
