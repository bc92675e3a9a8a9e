// Delivers a task's change as commits on the user's branch. A named branch gets the same commits.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { ask, type Checkout, gitIn, headOf, withIndex } from '../../git/checkout.ts';
import { type CommitStep, makeCommits } from '../../git/commit.ts';
import { stageOf, withStage } from '../../git/journal.ts';
import { listNames } from '../../git/names.ts';
import { type Rebased, rebaseChange, replaySteps, uncommittedTakenBack } from '../../git/replay.ts';
import { flaggedPaths } from '../../git/snapshot.ts';
import { changedPaths, diffTrees, entriesAfter, indexInfo, mergeTrees, treeOf, treeWith } from '../../git/trees.ts';
import type { Grant } from '../../store/grant.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { removeTree } from '../../system/files.ts';
import { chainPatches, commitNow, conflictError, planApply, writeApply } from './apply.ts';
import type { TaskChange } from './change.ts';
import type { HeadMove } from './record.ts';
import type { Outcome } from './result.ts';

export interface Job {
  ref: TaskRef;
  grant: Grant;
  config: Config;
  change: TaskChange;
  message?: string;
}

export async function rebase(
  { own, committed, now, root, received, worktree }: TaskChange,
  target?: string,
): Promise<Rebased> {
  const rebased = await rebaseChange(own, { from: committed, to: now, root, received }, target);
  const entangled = rebased.uncommitted.filter((path) => worktree.entangled?.includes(path));
  return { ...rebased, dependent: [...new Set([...rebased.dependent, ...entangled])] };
}

/** Refuses a change that cannot be committed alone, and otherwise gives its warnings. */
export function checkRebased({ grant }: Job, { dependent, conflicts, uncommitted }: Rebased): string[] {
  if (dependent.length) {
    const message = `Nothing was committed. The change depends on what you have not committed in: ${listNames(dependent)}`;
    throw new DispatchError(
      'conflict',
      message,
      'Commit those files and try again, or take the change uncommitted with apply.',
      { retryable: false },
    );
  }
  if (conflicts.length)
    throw conflictError(
      grant,
      'Nothing was committed',
      conflicts.map((path) => ({ path })),
    );
  return uncommitted.length
    ? [`The worker also had your uncommitted ${listNames(uncommitted)}, which the commit lacks.`]
    : [];
}

/** With a message the change is one commit. Otherwise the worker's commits are kept, and the title names the rest. */
export async function stepsOf(
  { grant, change, message }: Job,
  from: string,
  to: string,
  floors: (string | undefined)[],
): Promise<CommitStep[]> {
  const { own, head, start, root, onto, floor, worktree } = change;
  if (from === to) return [];
  if (message || !head) return [{ tree: to, message: message ?? grant.title }];
  const known = [root, onto, floor, worktree.floor, ...floors].filter((commit) => commit !== undefined);
  return replaySteps(
    own,
    { head, anchors: [start, ...(worktree.anchors ?? [])], floors: known },
    from,
    to,
    grant.title,
  );
}

export function commitSteps(
  { ref, config, change }: Job,
  parent: string | undefined,
  branch: string | undefined,
  steps: CommitStep[],
) {
  const { user, own } = change;
  const places = { gitDir: join(stageOf(user), 'repository'), top: join(runtimeFolder(ref.home, ref.id), 'commit') };
  return makeCommits(user, {
    parent,
    branch,
    steps,
    ...places,
    lender: own,
    limitSeconds: config.verify_timeout_seconds,
  });
}

const UNDER_WAY = {
  MERGE_HEAD: 'merge',
  CHERRY_PICK_HEAD: 'cherry-pick',
  REVERT_HEAD: 'revert',
  'rebase-merge': 'rebase',
  'rebase-apply': 'rebase',
};

async function checkAtRest(user: Checkout): Promise<void> {
  const busy = Object.entries(UNDER_WAY).find(([file]) => existsSync(join(user.gitDir, file)))?.[1];
  if (busy || (await ask(user, 'ls-files', '--unmerged'))) {
    const message = `Nothing was committed, since your checkout is in the middle of a ${busy ?? 'merge'}.`;
    throw new DispatchError(
      'invalid_state',
      message,
      'Finish that and try again, or use branch, which leaves the checkout alone.',
    );
  }
  const lock = join(user.gitDir, 'index.lock');
  if (!existsSync(lock)) return;
  throw new DispatchError(
    'conflict',
    `Nothing was committed, since git holds ${lock}.`,
    'Try again. If no git is running, delete that file.',
  );
}

/** What makes the user's index hold a new commit's change, with what they have staged still staged. */
async function indexUpdate(
  { user, received }: TaskChange,
  from: string,
  to: string,
): Promise<Pick<HeadMove, 'index' | 'flags'>> {
  const staged = await withIndex(user, 'copy', async (run) => (await run(['write-tree'])).trim());
  const { tree, conflicts } = await mergeTrees(user, { from, to, onto: staged });
  // What the user staged of an earlier apply is part of the commit.
  const own = new Set(await changedPaths(user, staged, received));
  const overlapping = conflicts.map(({ path }) => path).filter((path) => own.has(path));
  if (overlapping.length) {
    const message = `Nothing was committed. What you have staged overlaps the change in: ${listNames(overlapping)}`;
    throw new DispatchError('conflict', message, 'Commit or unstage those files and try again, or use branch.', {
      retryable: false,
    });
  }
  const merged = await treeWith(user, tree, new Map(conflicts.map(({ path, theirs }) => [path, theirs])));
  const entries = entriesAfter(await diffTrees(user, staged, merged));
  // A new entry has no flags, and one may be all that keeps a local secret out of the user's next commit.
  const flags = Object.entries(await flaggedPaths(gitIn(user))).map(([flag, paths]) => [
    `--${flag}`,
    paths.filter((path) => entries.get(path)),
  ]);
  return { index: indexInfo(entries, to), flags: Object.fromEntries(flags) };
}

/** Applies the change and commits it, and nothing else, on the user's branch. The caller holds the repository's lock. */
export function commit(job: Job): Promise<Outcome> {
  const { ref, grant, change } = job;
  const { user } = change;
  return withStage(user, async (stage) => {
    await checkAtRest(user);
    const [parent, branch] = await Promise.all([headOf(user), ask(user, 'symbolic-ref', '--quiet', '--short', 'HEAD')]);
    const [from, rebased] = await Promise.all([treeOf(user, parent), rebase(change, parent)]);
    checkRebased(job, rebased);
    // A conflict is found before any hook runs or any key is asked for.
    const written = new Set((await planApply(ref, grant, change, stage)).writes.map(({ path }) => path));
    // No commit would show that the user's uncommitted work has left their files.
    const lost = (await uncommittedTakenBack(change.own, change.root, change.received, change.now)).filter(
      (path) => written.has(path) && rebased.uncommitted.includes(path),
    );
    const warnings = checkRebased(job, { ...rebased, dependent: lost });
    await indexUpdate(change, from, rebased.tree);
    const steps = await stepsOf(job, from, rebased.tree, []);
    const made = steps.length ? await commitSteps(job, parent, branch || undefined, steps) : undefined;
    // A hook may have formatted the files, and the working tree is to have them as they were committed.
    const formatted = made
      ? (await mergeTrees(user, { from: rebased.tree, to: made, onto: change.now })).tree
      : change.now;
    for (const name of ['base', 'ours', 'theirs']) await removeTree(join(stage, name));
    const [plan, source] = [await planApply(ref, grant, change, stage, formatted), await commitNow(change)];
    const to = made ?? parent;
    if (!to) throw new DispatchError('invalid_state', 'The task has changed nothing.', 'Discard it, or resume it.');
    if ((await headOf(user)) !== parent) {
      throw new DispatchError('conflict', 'Nothing was committed, since your branch moved meanwhile.', 'Try again.');
    }
    await checkAtRest(user);
    const patches = chainPatches(ref, change, source, 'committed', ({ commit, at }, { committed_at = 0 }) =>
      committed_at < at ? { committed: commit, committed_at: at, onto: to } : undefined,
    );
    await writeApply(ref, change, plan, stage, source, {
      from: parent,
      to,
      ...(await indexUpdate(change, from, to)),
      patches,
    });
    if (!made) return { applied: true, warnings: ['Your branch already has the whole change, so no commit was made.'] };
    return { applied: true, commit: made, branch: branch || undefined, warnings };
  });
}
