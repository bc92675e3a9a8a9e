// Delivers a task's change on a named branch, without touching the user's checkout.

import { DispatchError } from '../../core/errors.ts';
import { ask, commitAt, gitIn, headOf, isAncestor } from '../../git/checkout.ts';
import { withStage } from '../../git/journal.ts';
import { listNames } from '../../git/names.ts';
import { holdsUncommitted, isOnUsersRef, type Rebased } from '../../git/replay.ts';
import { mergeTrees, treeOf } from '../../git/trees.ts';
import { chainPatches, commitNow } from './apply.ts';
import { checkRebased, commitSteps, type Job, rebase, stepsOf } from './deliver.ts';
import { patchWorktrees } from './record.ts';
import type { Outcome } from './result.ts';

/** How many deliveries to a branch a task remembers, in case the user has merged one. */
const REMEMBERED = 10;

const refusal = (message: string, hint: string) => new DispatchError('conflict', message, hint, { retryable: false });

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
    throw refusal(message, 'Give another name as branch.');
  }
  return { local: tip, checkedOut };
}

const isClean = ({ dependent, conflicts }: Rebased) => !dependent.length && !conflicts.length;

/** The user's commit that the branch builds on, and the tree that the change gives there. */
async function baseOf(job: Job): Promise<{ onto?: string; tree: string; warnings: string[] }> {
  const { change } = job;
  const { user, worktree } = change;
  let { onto } = change;
  // A commit that the user has amended or dropped is not to come back.
  if (onto && worktree.base_branch && !(await isOnUsersRef(user, onto)))
    onto = (await commitAt(user, worktree.base_branch)) ?? onto;
  let rebased = await rebase(change, onto);
  if (!isClean(rebased)) {
    // The user may have committed since what the change depends on.
    const head = await headOf(user);
    const later = await rebase(change, head);
    if (isClean(later)) [onto, rebased] = [head, later];
  }
  if (onto && (await holdsUncommitted(user, onto))) {
    const message =
      "Nothing was committed. The task started from another task's branch, which holds your uncommitted files.";
    throw refusal(
      message,
      "Use apply or commit. Next time give that task's id as base, and its work comes along without those files.",
    );
  }
  return { onto, tree: rebased.tree, warnings: checkRebased(job, rebased) };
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
    const published = worktree.published?.branch === name ? worktree.published : { branch: name };
    const { onto, tree: whole, warnings } = await baseOf(job);
    const tip = pushed && (!local || (await isAncestor(user, local, pushed))) ? pushed : local;
    // A branch that was reset or rewritten is given the whole change again.
    const sent = worktree.branched?.findLast((each) => each.branch === name);
    const last = tip && sent && (await isAncestor(user, sent.commit, tip)) ? sent : undefined;
    if (last?.onto && onto && !(await isAncestor(user, last.onto, onto))) {
      throw refusal(
        `The task now stands on other commits than ${name} does, so nothing was committed.`,
        'Give another name as branch.',
      );
    }
    const parent = tip ?? onto;
    const from = await treeOf(user, parent);
    const shared = tip && onto && ((await ask(user, 'merge-base', tip, onto)) || undefined);
    const { tree, conflicts } = await mergeTrees(user, {
      from: last?.tree ?? (await treeOf(user, tip ? shared : onto)),
      to: whole,
      onto: from,
    });
    if (conflicts.length) {
      const files = listNames(conflicts.map(({ path }) => path));
      throw refusal(
        `Nothing was committed. Other commits on ${name} conflict with the new work in: ${files}`,
        'Give another name as branch. Or check that branch out, run update and then commit, and push it.',
      );
    }
    // After an update the branch also takes the user's newer commits, as a merge.
    const steps =
      tip && onto && shared !== onto
        ? [
            {
              tree,
              message: job.message ?? `Merge ${worktree.base_branch ?? 'newer commits'} into ${name}`,
              merges: onto,
            },
          ]
        : await stepsOf(job, from, tree, [last?.source]);
    const made = steps.length ? await commitSteps(job, parent, name, steps) : parent;
    if (!made || (!steps.length && !tip && !change.floor)) {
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
    // The name is claimed first, so that a retry after a kill knows the branch for its own.
    await patchWorktrees(ref.home, [{ id: ref.id, patch: { published } }], user.env);
    await gitIn(user)(['update-ref', '-m', `dispatch: ${grant.title}`, `refs/heads/${name}`, made, local ?? '']);
    const added = { branch: name, commit: made, source, at: change.at, tree: whole, onto };
    const own = {
      branched: [...(worktree.branched ?? []).filter(({ commit }) => commit !== made), added].slice(-REMEMBERED),
    };
    const chain = chainPatches(ref, change, source, 'branched', (files) => ({
      in_branch: { commit: made, source: files.commit },
    }));
    await patchWorktrees(ref.home, [{ id: ref.id, patch: own }, ...chain], user.env);
    return { commit: made, branch: name, warnings };
  });
}
