// Which tasks a project has. Its folders say so, until a `git clean` removes them and leaves the grants.

import { openGrant } from '../../store/grant.ts';
import { hasTaskFolder, isTaskId, runtimeFolder, tasksFolder, worktreeFolder } from '../../store/layout.ts';
import { idsIn } from '../../store/listing.ts';
import { namesInIndex, readTickets } from '../../store/queue-index.ts';

/** Each task's project, so that a server reads the grants of another project's long queue only once. */
const knownRoots = new Map<string, string | undefined>();

function belongsTo(home: string, root: string, id: string): boolean {
  const key = runtimeFolder(home, id);
  if ((knownRoots.get(key) ?? root) !== root) return false;
  try {
    knownRoots.set(key, openGrant(home, id).data?.root);
    return knownRoots.get(key) === root;
  } catch {
    // A grant that cannot be read may be any project's.
    return false;
  }
}

/** The tasks that have a folder, and those of `candidates` that have lost theirs. Newest first. */
function withLost(home: string, root: string, candidates: readonly string[]): readonly string[] {
  const ids = idsIn(tasksFolder(root));
  const lost = candidates.filter(
    (id) => isTaskId(id) && !hasTaskFolder({ id, home, root }) && belongsTo(home, root, id),
  );
  return lost.length ? [...new Set([...ids, ...lost])].sort().reverse() : ids;
}

/** A project's task ids. A task without a folder is listed while it is under way, asks or has a worktree. */
export function listedIds(home: string, root: string): readonly string[] {
  const live = [
    ...readTickets(home).map(({ id }) => id),
    ...namesInIndex(home, 'running'),
    ...namesInIndex(home, 'asking'),
  ];
  return withLost(home, root, [...live, ...idsIn(worktreeFolder(home))]);
}

/** All of a project's task ids. This reads every other project's grants, which is too slow for a listing. */
export const allIds = (home: string, root: string): readonly string[] =>
  withLost(home, root, idsIn(runtimeFolder(home)));
