// Which tasks a project has. Its folders say so, until a `git clean` removes them and leaves the grants.

import { openGrant } from '../../store/grant.ts';
import { hasTaskFolder, isTaskId, runtimeFolder, tasksFolder, worktreeFolder } from '../../store/layout.ts';
import { idsIn } from '../../store/listing.ts';
import { namesInIndex, readTickets } from '../../store/queue-index.ts';

/** So that a server reads the grants of another project's long queue once, and not for each listing. */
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

/** One that has lost its folder is among them while it is under way, waits for an answer or has a worktree. */
export function listedIds(home: string, root: string): readonly string[] {
  const live = [
    ...readTickets(home).map(({ id }) => id),
    ...namesInIndex(home, 'running'),
    ...namesInIndex(home, 'asking'),
  ];
  return withLost(home, root, [...live, ...idsIn(worktreeFolder(home))]);
}

/** It reads the grants of all the user's other projects, which is too slow for a listing. */
export const allIds = (home: string, root: string): readonly string[] =>
  withLost(home, root, idsIn(runtimeFolder(home)));
