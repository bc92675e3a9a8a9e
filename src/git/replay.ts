// Works out the commits that deliver a task's change on top of one of the user's commits.

import { ask, type Checkout, gitIn, isAncestor } from './checkout.ts';
import type { CommitStep } from './commit.ts';
import { OWN_EMAIL, UNCOMMITTED, withoutUncommitted } from './snapshot.ts';
import {
  changedPaths,
  diffTrees,
  entriesAfter,
  isEmptyBlob,
  isSubmodule,
  mergeTrees,
  treeOf,
  treeWith,
} from './trees.ts';

/** All refs but the tasks' own branches, as arguments of `git rev-list`. A task's id has 12 characters. */
const USERS_REFS = [`--exclude=dispatch/${'[0-9a-z]'.repeat(12)}`, '--branches', '--remotes', '--tags'];

export interface Change {
  /** What the worktree had before the change. It may hold the user's uncommitted files. */
  from: string;
  to: string;
  /** The commit of the user's files, uncommitted ones too, that the task started from or last merged. */
  root: string;
  /** What the user has been given, and may have committed by hand. */
  received: string;
}

export interface Rebased {
  tree: string;
  /** Files in which the change needs something that the user has not committed. */
  dependent: string[];
  /** Files in which it conflicts with what they have. */
  conflicts: string[];
  /** The user's uncommitted files that the worktree has and the result lacks. */
  uncommitted: string[];
}

/** The tree of `target` with a task's change, and with nothing that the user had not committed. */
export async function rebaseChange(
  own: Checkout,
  { from, to, root, received }: Change,
  target?: string,
): Promise<Rebased> {
  const targetTree = await treeOf(own, target);
  const differing = async (tree: string) => new Set(await changedPaths(own, targetTree, tree));
  const underRoot = await treeOf(own, await withoutUncommitted(own, root));
  const [changes, dirty, committedSince, notInTarget, notReceived] = await Promise.all([
    diffTrees(own, from, to, true),
    diffTrees(own, underRoot, root),
    differing(underRoot),
    differing(root),
    differing(received),
  ]);
  // A submodule's commit that the worker made exists only in its worktree.
  const submodules = new Set(changes.filter(isSubmodule).map(({ path }) => path));
  const merge = await mergeTrees(own, { from, to, onto: targetTree, only: (path) => !submodules.has(path) });
  const byHand = merge.conflicts.filter(({ path }) => !notReceived.has(path));
  const tree = await treeWith(own, merge.tree, new Map(byHand.map(({ path, theirs }) => [path, theirs])));

  const uncommitted = dirty.filter(({ path }) => notInTarget.has(path));
  const paths = new Set(uncommitted.map(({ path }) => path));
  const blobs = new Set(uncommitted.flatMap(({ after }) => (after && !isEmptyBlob(after.blob) ? after.blob : [])));
  const written = new Set(await changedPaths(own, targetTree, tree));
  const carriers = changes.filter(
    ({ path, source, before, after }) =>
      written.has(path) && (source === undefined ? !before && blobs.has(after?.blob ?? '') : paths.has(source)),
  );
  const open = merge.conflicts.map(({ path }) => path).filter((path) => notReceived.has(path));
  // Once the user has committed a file, a conflict in it is an ordinary one.
  const isOwed = (path: string) => paths.has(path) && !committedSince.has(path);
  return {
    tree,
    dependent: [...new Set([...open.filter(isOwed), ...carriers.map(({ path, source }) => source ?? path)])],
    conflicts: open.filter((path) => !isOwed(path)),
    uncommitted: [...paths].filter(isOwed),
  };
}

/**
 * The files in which the change from `from` to `to` takes back what the user had not committed at `root`, as after a
 * worker's `git reset --hard main`. git has no other copy of that work for the user.
 */
export async function uncommittedTakenBack(own: Checkout, root: string, from: string, to: string): Promise<string[]> {
  const under = await withoutUncommitted(own, root);
  if (under === root) return [];
  const base = await treeOf(own, under);
  const [changes, dirty] = await Promise.all([diffTrees(own, from, to, true), diffTrees(own, base, root)]);
  const untracked = new Set(dirty.flatMap(({ path, before }) => (before ? [] : path)));
  // An untracked file is taken back by its deletion, and not by an edit or a rename.
  const suspects = new Set(changes.flatMap(({ path, after }) => (after && untracked.has(path) ? [] : path)));
  const { tree } = await mergeTrees(own, { from: base, to: root, onto: to, only: (path) => suspects.has(path) });
  return changedPaths(own, to, tree);
}

/** Whether a commit's history has one of the user's uncommitted files that only the branches of tasks have. */
export async function holdsUncommitted(own: Checkout, commit: string): Promise<boolean> {
  const search = ['--fixed-strings', `--author=${OWN_EMAIL}`, `--grep=${UNCOMMITTED}`];
  return (await ask(own, 'rev-list', '-1', ...search, commit, '--not', ...USERS_REFS, '--')) !== '';
}

/** Whether a branch or a tag of the user's, or a remote, has a commit. */
export const isOnUsersRef = async (own: Checkout, commit: string): Promise<boolean> =>
  (await ask(own, 'rev-list', '-1', commit, '--not', ...USERS_REFS, '--')) === '';

export interface History {
  /** The worktree's HEAD, and commits that it has unless the worker rewrote its history. */
  head: string;
  anchors: readonly string[];
  /** Commits that the worker's own come after. */
  floors: readonly string[];
}

/** The worker's commits, oldest first, with those that dispatch made of its uncommitted files. */
async function workersCommits(own: Checkout, { head, floors }: History) {
  const flags = ['--reverse', '--first-parent', '--no-merges', '--encoding=UTF-8', '--format=%x00%H %P%n%ae%n%B%x00'];
  const listing = await gitIn(own)(['rev-list', ...flags, head, '--not', ...floors, '--']);
  return [...listing.matchAll(/\0(\w+) (\w*)\n(.*)\n([^\0]*)\0/g)]
    .map(([, commit = '', parent, email, message = '']) => ({
      commit,
      parent: parent || undefined,
      email,
      message: message.trim(),
    }))
    .filter(({ email, message }) => email !== OWN_EMAIL || message !== UNCOMMITTED);
}

/**
 * The steps from the tree `from` to the tree `to`: the worker's commits, and then the rest under `title`. A commit's
 * change is merged where it can be. Where not, as beside a line that the user has not committed, the file takes its
 * final content at once.
 */
export async function replaySteps(
  own: Checkout,
  history: History,
  from: string,
  to: string,
  title: string,
): Promise<CommitStep[]> {
  const finals = entriesAfter(await diffTrees(own, from, to));
  // A worker that rewrote its history may have folded the user's uncommitted files into its own.
  const isRewritten = (
    await Promise.all(history.anchors.map((commit) => isAncestor(own, commit, history.head)))
  ).includes(false);
  const steps: CommitStep[] = [];
  let tree = from;
  for (const { commit, parent, message } of await workersCommits(own, history)) {
    const before = await treeOf(own, parent);
    const only = (path: string) => finals.has(path);
    const merge = isRewritten
      ? { tree, conflicts: (await diffTrees(own, before, commit)).filter(({ path }) => only(path)) }
      : await mergeTrees(own, { from: before, to: commit, onto: tree, only });
    const next = await treeWith(own, merge.tree, new Map(merge.conflicts.map(({ path }) => [path, finals.get(path)])));
    if (next !== tree) steps.push({ tree: next, message: message || title });
    tree = next;
  }
  return tree === to ? steps : [...steps, { tree: to, message: title }];
}
