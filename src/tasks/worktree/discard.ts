// Removes a task's worktree, and loses nothing of the worker's with it.

import { cp, rename } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { DispatchError, errnoOf, messageOf } from '../../core/errors.ts';
import { isFinished } from '../../core/status.ts';
import { asDiscarded, type Delivery, type Worktree } from '../../core/worktree.ts';
import { type Checkout, commitAt, gitIn, isAncestor, withScratch } from '../../git/checkout.ts';
import { makeParent, statusOf } from '../../git/disk.ts';
import { BUILT, leftoversOf } from '../../git/leftovers.ts';
import { bytePath, listNames } from '../../git/names.ts';
import { privateGitDir, strandedWork } from '../../git/private-repository.ts';
import { isOnUsersRef } from '../../git/replay.ts';
import { changedPaths } from '../../git/trees.ts';
import { branchTip, isRegistered, removeWorktree, repositoryOf, taskCheckout } from '../../git/worktree.ts';
import { type Grant, openGrant, taskDelivery } from '../../store/grant.ts';
import { type TaskRef, worktreeFolder } from '../../store/layout.ts';
import { idsIn } from '../../store/listing.ts';
import { namesInIndex, readTickets } from '../../store/queue-index.ts';
import type { Transaction } from '../../store/transaction.ts';
import { isFolder, isInside } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import { changeTask } from '../lifecycle/change.ts';
import { changeOf, checkRevision, shownChange, type TaskChange } from './change.ts';
import { describe } from './diff.ts';
import { newKeptFolder, unusedPath } from './notes.ts';
import { isInUsersFiles } from './record.ts';
import type { Outcome } from './result.ts';
import { tearDown } from './teardown.ts';
import { withUndone } from './undone.ts';

/** Another task that works in this worktree, is to start from it, or has a worktree that was made from it. */
export function taskThatNeeds({ home, id }: TaskRef, own: Grant): string | undefined {
  if (!own.worktree || own.worktree.state === 'discarded') return undefined;
  const { path } = own.worktree;
  const live = [
    ...namesInIndex(home, 'running'),
    ...namesInIndex(home, 'asking'),
    ...readTickets(home).map((ticket) => ticket.id),
  ];
  return [...new Set([...live, ...idsIn(worktreeFolder(home))])].find((other) => {
    const grant = other === id ? undefined : openGrant(home, other).data;
    if (!grant) return false;
    const { cwd, worktree, status } = grant;
    if (worktree?.state === 'ready') return isInside(path, worktree.repo);
    return (
      !isFinished(status) &&
      ((worktree?.base_task === id && !isInUsersFiles(own)) || isInside(path, worktree?.source ?? cwd))
    );
  });
}

/** Whether a branch of the user's, here or on a remote, has the task's files as they are. */
async function isOnBranch({ own, now, root, worktree }: TaskChange): Promise<boolean> {
  const { in_branch, committed, onto, published } = worktree;
  const deliveries = [in_branch, committed === root ? undefined : { source: committed, commit: onto }];
  for (const { source, commit } of deliveries.filter((each) => each !== undefined)) {
    if (!source || !commit || (await changedPaths(own, source, now)).length) continue;
    if (commit === published?.pushed || ((await commitAt(own, commit)) && (await isOnUsersRef(own, commit))))
      return true;
  }
  return false;
}

/** The tip of the task's branch, if it has commits that neither the worktree nor the user has. */
async function strayTip(user: Checkout, worktree: Worktree, head?: string): Promise<string | undefined> {
  const tip = isFolder(user.gitDir) ? await branchTip(user, worktree) : undefined;
  for (const holder of tip ? [head, worktree.received, worktree.in_branch?.source] : []) {
    if (tip && holder && (await commitAt(user, holder)) && (await isAncestor(user, tip, holder))) return undefined;
  }
  return tip;
}

/** Says what a worktree holds that the user has not received, if anything. `dropped` is what only a build made. */
export async function unreceived(
  ref: TaskRef,
  worktree: Worktree,
  env: Env,
  edited: readonly string[],
): Promise<{ reason?: string; dropped?: string[] }> {
  if (worktree.state !== 'ready') return {};
  if (!taskCheckout(worktree, env)) {
    return (await strayTip(repositoryOf(worktree, env), worktree))
      ? { reason: 'it has changes that were not applied' }
      : {};
  }
  return withScratch(async (objects) => {
    const change = await withUndone(ref, await changeOf(ref, worktree, env, objects));
    const { own, user, head, now } = change;
    if ((await shownChange(change)).isPending && !(await isOnBranch(change)))
      return { reason: 'it has changes that were not applied' };
    const stranded = strandedWork({ ...own, branch: worktree.branch });
    if (stranded) return { reason: `its worker left ${stranded.what} in its private repository` };
    if (await strayTip(user, worktree, head))
      return { reason: `the branch ${worktree.branch} has commits that the worktree does not` };
    const { apart, ignored, remade } = await leftoversOf(own, worktree, now, true);
    const isBuilt = (path: string) => BUILT.test(path) && !edited.some((file) => file.startsWith(path));
    const left = [...apart, ...ignored.filter((path) => !isBuilt(path))];
    return left.length
      ? { reason: `its worktree holds ${listNames(left)}, which apply does not bring` }
      : { dropped: [...ignored, ...remade] };
  });
}

async function move(from: string, to: string): Promise<void> {
  const [source, target] = [resolve(from), resolve(to)];
  if (!(await statusOf(source))) return;
  await makeParent(target);
  await rename(bytePath(source), bytePath(target)).catch((error) => {
    if (errnoOf(error) !== 'EXDEV') throw error;
    return cp(source, target, { recursive: true, verbatimSymlinks: true });
  });
}

/** Records a worktree as discarded and removes it. `check` throws if the task may no longer lose it. */
export async function remove(
  ref: TaskRef,
  worktree: Worktree,
  env: Env,
  delivery: Delivery,
  check: (tx: Transaction) => void,
) {
  await changeTask(ref, (tx) => {
    check(tx);
    tx.grant.worktree &&= asDiscarded(tx.grant.worktree, delivery);
  });
  await removeWorktree(ref.id, worktree, env);
}

/** What is to be kept of a worktree, as moves from it and as git bundles, with the result that says so. */
interface Rescue {
  outcome: Outcome;
  isReceived: boolean;
  moves: [from: string, name: string][];
  bundles: [checkout: Checkout, name: string, revisions: string[]][];
}

async function planRescue(
  ref: TaskRef,
  worktree: Worktree,
  env: Env,
  objects: string,
  revision?: string,
): Promise<Rescue> {
  const user = repositoryOf(worktree, env);
  const rescue: Rescue = { outcome: {}, isReceived: true, moves: [], bundles: [] };
  const warnings: string[] = [];
  let head: string | undefined;
  if (taskCheckout(worktree, env) && !isRegistered(worktree)) {
    const warning = 'Its repository is gone, so all its files are kept.';
    return { ...rescue, isReceived: false, outcome: { warnings: [warning] }, moves: [[worktree.path, 'files']] };
  }
  if (taskCheckout(worktree, env)) {
    const change = await withUndone(ref, await changeOf(ref, worktree, env, objects));
    const { own, received, now } = change;
    const shown = await shownChange(change);
    checkRevision(shown, revision);
    head = change.head;
    const { apart, ignored, remade } = await leftoversOf(own, worktree, now, true);
    const left_out = [...apart, ...ignored];
    const pending = await describe(ref, change.user, received, now, unusedPath(ref, 'discarded', '.patch'));
    rescue.isReceived = !shown.isPending || (await isOnBranch(change));
    rescue.outcome = {
      ...pending,
      left_out,
      applied: !shown.isPending && (await changedPaths(own, change.root, now)).length > 0,
    };
    rescue.moves = left_out.map((path) => [join(own.top, path), path]);
    if (apart.some((path) => path.endsWith('/'))) rescue.moves.push([join(own.gitDir, 'modules'), '.git-modules']);
    if (remade.length)
      warnings.push(`These were removed, since an install or a build makes them again: ${listNames(remade)}`);
    const stranded = strandedWork({ ...own, branch: worktree.branch });
    if (stranded) {
      const inPrivate = { top: own.top, gitDir: privateGitDir({ ...own, branch: worktree.branch }), env };
      rescue.bundles.push([inPrivate, 'private.bundle', ['--all', `^${change.start}`]]);
      warnings.push(
        `The worker left ${stranded.what}. Any commits of that are kept in private.bundle, which git fetch reads.`,
      );
    }
  }
  if (worktree.state === 'ready' && (await strayTip(user, worktree, head))) {
    const known = worktree.start && (await commitAt(user, worktree.start));
    rescue.bundles.push([user, 'branch.bundle', [`refs/heads/${worktree.branch}`, ...(known ? [`^${known}`] : [])]]);
    rescue.isReceived = false;
    warnings.push(
      `${worktree.branch} had commits that the worktree did not. They are kept in branch.bundle, which git fetch reads.`,
    );
  }
  return { ...rescue, outcome: { ...rescue.outcome, warnings } };
}

/** The caller holds the repository's lock, and `check` throws if the task has been resumed. */
export async function discard(
  ref: TaskRef,
  grant: Grant,
  worktree: Worktree,
  env: Env,
  check: (tx: Transaction) => void,
  revision?: string,
): Promise<Outcome> {
  const other = taskThatNeeds(ref, grant);
  if (other) {
    throw new DispatchError(
      'invalid_state',
      `Task ${other} needs this worktree.`,
      'Wait for that task, or cancel or discard it, and try again.',
    );
  }
  const { outcome, isReceived, moves, bundles } = await withScratch((objects) =>
    planRescue(ref, worktree, env, objects, revision),
  );
  const notes = await tearDown(ref, grant, env);
  // A teardown can take minutes, in which the task may have been resumed.
  await changeTask(ref, check);
  const kept_in = moves.length || bundles.length ? newKeptFolder(ref) : undefined;
  for (const [checkout, name, revisions] of bundles) {
    await gitIn(checkout)(['bundle', 'create', '--quiet', join(kept_in ?? '', name), ...revisions]).catch((error) => {
      if (!/empty bundle/.test(messageOf(error))) throw error;
    });
  }
  for (const [from, name] of moves) await move(from, join(kept_in ?? '', name));
  const earlier = taskDelivery(grant);
  await remove(ref, worktree, env, isReceived && earlier && earlier !== 'pending' ? earlier : 'discarded', check);
  return { ...outcome, discarded: true, kept_in, warnings: [...(outcome.warnings ?? []), ...notes] };
}
