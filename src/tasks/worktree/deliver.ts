// Delivers a task's change as commits: on the user's branch, on a named branch, or as a pull request.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { ask, type Checkout, gitIn, headOf, isAncestor, withIndex } from '../../git/checkout.ts';
import { type CommitStep, makeCommits } from '../../git/commit.ts';
import { stageOf, withStage } from '../../git/journal.ts';
import { listNames } from '../../git/names.ts';
import { type Rebased, rebaseChange, replaySteps } from '../../git/replay.ts';
import { changedPaths, diffTrees, entriesAfter, indexInfo, mergeTrees, treeOf, treeWith } from '../../git/trees.ts';
import { branchNamed } from '../../git/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { removeTree } from '../../system/files.ts';
import { chainPatches, commitNow, conflictError, planApply, writeApply } from './apply.ts';
import type { TaskChange } from './change.ts';
import { patchWorktrees } from './record.ts';
import type { Outcome } from './result.ts';

export interface Job {
  ref: TaskRef;
  grant: Grant;
  config: Config;
  change: TaskChange;
  message?: string;
}

const rebase = ({ own, committed, now, onto, received }: TaskChange, target?: string) =>
  rebaseChange(own, { from: committed, to: now, onto, received }, target);

const isClean = ({ dependent, conflicts }: Rebased) => !dependent.length && !conflicts.length;

/** Refuses a change that cannot be committed alone, and otherwise gives its warnings. */
function checkRebased({ grant }: Job, { dependent, conflicts, uncommitted }: Rebased): string[] {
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
async function stepsOf(
  { grant, change, message }: Job,
  from: string,
  to: string,
  floors: (string | undefined)[],
): Promise<CommitStep[]> {
  const { own, head, start, root, onto, worktree } = change;
  if (from === to) return [];
  if (message || !head) return [{ tree: to, message: message ?? grant.title }];
  const known = [root, onto, worktree.floor, worktree.committed, ...floors].filter((commit) => commit !== undefined);
  return replaySteps(own, { head, start, floors: known }, from, to, grant.title);
}

function commitSteps(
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
    lenders: [own.top, user.top],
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
async function indexUpdate({ user, received }: TaskChange, from: string, to: string): Promise<string> {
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
  return indexInfo(entriesAfter(await diffTrees(user, staged, merged)), to);
}

/** Applies the change and commits it, and nothing else, on the user's branch. The caller holds the repository's lock. */
export function commit(job: Job): Promise<Outcome> {
  const { ref, grant, change } = job;
  const { user } = change;
  return withStage(user, async (stage) => {
    await checkAtRest(user);
    const [parent, branch] = await Promise.all([headOf(user), ask(user, 'symbolic-ref', '--quiet', '--short', 'HEAD')]);
    const [from, rebased] = await Promise.all([treeOf(user, parent), rebase(change, parent)]);
    const warnings = checkRebased(job, rebased);
    // A conflict is found before any hook runs or any key is asked for.
    await planApply(ref, grant, change, stage);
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
      committed_at < at ? { committed: commit, committed_at: at, floor: commit, onto: to } : undefined,
    );
    await writeApply(ref, change, plan, stage, source, {
      from: parent,
      to,
      index: await indexUpdate(change, from, to),
      patches,
    });
    if (!made) return { applied: true, warnings: ['Your branch already has the whole change, so no commit was made.'] };
    return { applied: true, commit: made, branch: branch || undefined, warnings };
  });
}

/** The name of the task's branch: the given one, the one that it has, or one from its title. */
export async function branchName({ ref, grant, change }: Job, given?: string): Promise<string> {
  const words = grant.title
    .toLowerCase()
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .match(/[a-z\d]+/g) ?? ['task'];
  const name =
    given ??
    change.worktree.published?.branch ??
    `dispatch/${words.slice(0, 5).join('-').slice(0, 50)}-${ref.id.slice(-4)}`;
  const isValid = await gitIn(change.user)(['check-ref-format', `refs/heads/${name}`]).then(
    () => true,
    () => false,
  );
  if (isValid && !/^(?:-|HEAD$|@$|refs\/)/.test(name)) return name;
  throw new DispatchError(
    'invalid_input',
    `"${name}" cannot be the name of a branch.`,
    'Give a name such as fix/date-parser as branch.',
  );
}

/** The tip of a branch that the task may move, if it exists, and the working tree in which it is checked out. */
async function ownBranch(
  { change: { user, worktree } }: Job,
  name: string,
): Promise<{ local?: string; checkedOut?: string }> {
  const listing = await ask(
    user,
    'for-each-ref',
    '--format=%(refname:lstrip=2) %(objectname) %(worktreepath)',
    'refs/heads',
  );
  const rows = listing.split('\n').map((line) => /^(\S+) (\w+) ?(.*)$/.exec(line) ?? []);
  const [, other, tip, checkedOut] =
    rows.find(([, each]) => `${each}/`.startsWith(`${name}/`) || name.startsWith(`${each}/`)) ?? [];
  if (other && (other !== name || worktree.published?.branch !== name)) {
    const message = `The branch ${other} already exists, and is not one that this task delivered.`;
    throw new DispatchError('conflict', message, 'Give another name as branch.', { retryable: false });
  }
  return { local: tip, checkedOut };
}

/**
 * Puts the change on a named branch, or adds what is new to the one that it is on. `pushed` is that branch's tip on the
 * remote. The caller holds the repository's lock.
 */
export function branch(job: Job, name: string, pushed?: string): Promise<Outcome> {
  const { ref, grant, change } = job;
  const { user, worktree } = change;
  return withStage(user, async () => {
    const { local, checkedOut } = await ownBranch(job, name);
    const published = worktree.published?.branch === name && (local ?? pushed) ? worktree.published : undefined;
    let [onto, rebased] = [change.onto, await rebase(change, change.onto)];
    if (!isClean(rebased)) {
      // The user may have committed since what the change depends on.
      const head = await headOf(user);
      const later = await rebase(change, head);
      if (isClean(later)) [onto, rebased] = [head, later];
    }
    const warnings = checkRebased(job, rebased);
    const tip = published && pushed && (!local || (await isAncestor(user, local, pushed))) ? pushed : local;
    const parent = tip ?? onto;
    const from = await treeOf(user, parent);
    const { tree, conflicts } = published
      ? await mergeTrees(user, { from: published.tree, to: rebased.tree, onto: from })
      : { ...rebased, conflicts: [] };
    if (conflicts.length) {
      const message = `Nothing was committed. Other commits on ${name} conflict with the new work in: ${listNames(conflicts.map(({ path }) => path))}`;
      throw new DispatchError(
        'conflict',
        message,
        'Give another name as branch, or check that branch out and run update.',
        { retryable: false },
      );
    }
    // After an update the branch also takes the user's newer commits, as a merge.
    const merges = tip && onto && !(await isAncestor(user, onto, tip)) ? onto : undefined;
    const steps = merges
      ? [
          {
            tree,
            message: job.message ?? `Merge ${(await branchNamed(user, 'HEAD')) ?? 'newer commits'} into ${name}`,
            merges,
          },
        ]
      : await stepsOf(job, from, tree, [published?.source]);
    const made = steps.length ? await commitSteps(job, parent, name, steps) : parent;
    if (!made || (!steps.length && !published && !worktree.committed)) {
      throw new DispatchError(
        'invalid_state',
        'The task has no change that a branch could hold.',
        'Discard it, or resume it.',
      );
    }
    if (checkedOut && made !== local) {
      const message = `The branch ${name} is checked out in ${checkedOut}, so it was not moved.`;
      throw new DispatchError(
        'invalid_state',
        message,
        'Switch to another branch there and try again, or use commit there.',
      );
    }
    const source = await commitNow(change);
    const patches = chainPatches(ref, change, source, 'branched', ({ commit }) => ({
      in_branch: { branch: name, source: commit },
    }));
    // The name is claimed first, so that a retry after a kill knows the branch for its own.
    const claim = published ?? { branch: name, source: change.root, tree: from };
    await patchWorktrees(ref.home, [{ id: ref.id, patch: { published: claim } }], user.env);
    await gitIn(user)(['update-ref', '-m', `dispatch: ${grant.title}`, `refs/heads/${name}`, made, local ?? '']);
    await patchWorktrees(
      ref.home,
      [{ id: ref.id, patch: { published: { ...claim, source, tree: rebased.tree } } }, ...patches],
      user.env,
    );
    return { commit: made, branch: name, warnings };
  });
}
