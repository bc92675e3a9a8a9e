import { DispatchError } from '../core/errors.ts';
import { type Grant, hasGrant, openGrant } from '../store/grant.ts';
import { hasTaskFolder, isTaskId, runtimeFolder, type TaskRef, tasksFolder } from '../store/layout.ts';
import { idsIn } from '../store/listing.ts';
import { changeGrant, taskLock } from '../store/transaction.ts';
import { withLockIfFree } from '../system/lock.ts';
import { isFolder, realTarget } from '../system/paths.ts';
import type { ProjectPaths } from '../system/project-paths.ts';
import { allowedAgent, type Caller, mayReach, pathsAt } from './caller.ts';
import { taskNotFound } from './lifecycle/state.ts';
import { moveToProject } from './spec/update.ts';

function fullId(caller: Caller, paths: ProjectPaths, given: string): string {
  const isVisible = (id: string) => !caller.dirs || mayReachTask(caller, openGrant(paths.home, id).data ?? undefined);
  if (isTaskId(given)) {
    if (hasGrant(paths.home, given) || hasTaskFolder({ ...paths, id: given })) return given;
    const known = new Set([...idsIn(tasksFolder(paths.root)), ...idsIn(runtimeFolder(paths.home))]);
    const [first, ...others] = [...known].filter((id) => id.startsWith(given) && isVisible(id));
    if (first && !others.length) return first;
    if (first) {
      const message = `"${given}" starts ${others.length + 1} task ids, such as ${first} and ${others[0]}.`;
      throw new DispatchError('invalid_input', message, 'Give more of the id.');
    }
  }
  throw taskNotFound(given);
}

/** Points a task at this project, if its old project is gone and its folder is here. True where it did. */
export function followMove(paths: ProjectPaths, id: string, found = openGrant(paths.home, id).data): boolean {
  if (!found || found.root === paths.root || isFolder(found.project) || !hasTaskFolder({ ...paths, id })) return false;
  const ref = { ...paths, id };
  if (withLockIfFree(taskLock(ref), () => changeGrant(ref, (grant) => moveToProject(grant, paths)))) return true;
  throw new DispatchError(
    'conflict',
    `Task ${id} has moved with its project, and is being changed.`,
    'Try again in a moment.',
  );
}

/** Whether a caller that is held to some directories may see a task. */
export const mayReachTask = (caller: Caller, grant?: Grant): boolean =>
  !grant ||
  (mayReach(caller, grant.worktree?.source ?? grant.cwd) && (caller.only?.agents.includes(grant.agent) ?? true));

/** Finds a task by its id or a unique start of it, in any project. */
export function findTask(caller: Caller, given: string): TaskRef {
  const paths = pathsAt(caller, realTarget(caller.cwd));
  const id = fullId(caller, paths, given.trim());
  const here = { id, home: paths.home, root: paths.root };
  const grant = openGrant(paths.home, id).data;
  if (!grant || followMove(paths, id, grant)) return here;
  if (mayReachTask(caller, grant)) return { ...here, root: grant.root };
  allowedAgent(caller, caller.only?.agents.includes(grant.agent) ? undefined : grant.agent);
  const message = 'The task is outside the directories that this server was started for.';
  throw new DispatchError('permission_denied', message, 'Use a server for its directory.');
}
