import { realpathSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { type Config, loadConfig } from '../config/load.ts';
import { DispatchError } from '../core/errors.ts';
import { type Grant, openGrant } from '../store/grant.ts';
import { isTaskId, worktreeFolder } from '../store/layout.ts';
import { isFolder, isInside, realTarget, resolveUserPath } from '../system/paths.ts';
import { dispatchHome, type Env, type ProjectPaths, projectPaths, userHome } from '../system/project-paths.ts';

/** Who calls a use case, and from where. */
export interface Caller {
  cwd: string;
  /** Decides where `~/.dispatch` is, and is what workers inherit. */
  env: Env;
  /** Stands in for the project's `.dispatch` folder. */
  root?: string;
  /** A model or another machine, not the user: held to `max_permission`. */
  remote?: boolean;
  /** The real paths that it may work under. Without this, any. */
  dirs?: readonly string[];
  /** The one agent or alias that it may name, and the agents that can come to hold such a task. */
  only?: { name: string; agents: readonly string[] };
  /** Ends a wait. It never cancels the work. */
  signal?: AbortSignal;
}

/** The task in whose worktree a path lies, whether or not that has been made. */
export function worktreeOwner(home: string, realPath: string): Grant | undefined {
  const [id = ''] = relative(worktreeFolder(home), realPath).split(sep);
  return (isTaskId(id) && openGrant(home, id).data) || undefined;
}

/** The place in the user's checkout that a path in a task's worktree is a copy of. */
export function inCheckout({ worktree }: Grant, path: string): string | undefined {
  return worktree && join(worktree.repo, relative(worktree.path, path));
}

/** A task's worktree may be reached where the folder that it is a copy of may. */
export function mayReach(caller: Caller, realPath: string): boolean {
  if (!caller.dirs || caller.dirs.some((folder) => isInside(folder, realPath))) return true;
  const owner = worktreeOwner(dispatchHome(caller.env), realPath);
  const original = owner && inCheckout(owner, realPath);
  return original !== undefined && mayReach(caller, original);
}

/** The agent or alias that a call names, or else the one that the caller is held to. */
export function allowedAgent({ only }: Caller, name?: string): string | undefined {
  if (!only || !name || name === only.name) return only?.name ?? name;
  const message = `This server was started for ${only.name} only, and cannot use ${name.slice(0, 100)}.`;
  throw new DispatchError('permission_denied', message, 'Leave the agent out.');
}

/** Checked before anything is said of a path, even that it does not exist. */
export function checkReach(caller: Caller, path: string): string {
  if (!caller.dirs || mayReach(caller, realTarget(path))) return path;
  const message = `${path} is outside the directories that this server was started for.`;
  throw new DispatchError('permission_denied', message, `Work under ${caller.dirs.join(' or ')}.`);
}

/** The real path of the folder that a call names, or else of the caller's own. */
export function workingFolder(caller: Caller, cwd?: string): string {
  const path = checkReach(caller, resolveUserPath(caller.cwd, cwd ?? '.', userHome(caller.env)));
  if (isFolder(path)) return realpathSync.native(path);
  throw new DispatchError('invalid_input', `The directory ${path} does not exist.`, 'Give an existing one as cwd.');
}

/** A task's worktree belongs to that task's project, so that nothing is kept in a folder that will be discarded. */
export function pathsAt(caller: Caller, realFolder: string): ProjectPaths {
  const paths = projectPaths(realFolder, caller.env, caller.root);
  const owner = !caller.root && worktreeOwner(paths.home, realFolder);
  return owner ? { home: paths.home, project: owner.project, root: owner.root } : paths;
}

export function callerPaths(caller: Caller, cwd?: string): ProjectPaths {
  return pathsAt(caller, workingFolder(caller, cwd));
}

export function callerConfig(caller: Caller, cwd?: string): Config {
  return loadConfig(callerPaths(caller, cwd), caller.env);
}
