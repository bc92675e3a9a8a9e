// The actions of `apply` on a task with a worktree.

import { type Config, loadConfig } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { isFinished } from '../../core/status.ts';
import type { Worktree } from '../../core/worktree.ts';
import { withScratch } from '../../git/checkout.ts';
import { leftoversOf } from '../../git/leftovers.ts';
import { listNames } from '../../git/names.ts';
import { uncommittedTakenBack } from '../../git/replay.ts';
import { changedPaths } from '../../git/trees.ts';
import { isRegistered, userCheckout, withRepository } from '../../git/worktree.ts';
import { sweepLeases } from '../../sandbox/leases.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import type { TaskState } from '../../store/record.ts';
import { readOutput } from '../../store/task-files.ts';
import { isFolder } from '../../system/paths.ts';
import { continueTask } from '../actions/continue.ts';
import { continueConversation } from '../actions/resume.ts';
import { backendOf } from '../backends/backends.ts';
import { releaseRunner } from '../backends/local.ts';
import type { Caller } from '../caller.ts';
import { renewLimits } from '../lifecycle/limits.ts';
import { readTask } from '../lifecycle/state.ts';
import { checkCeiling, checkMayDeliver, checkNoGain, checkOwnTask } from '../spec/rights.ts';
import { revert } from '../undo/revert.ts';
import { viewAfter } from '../views/wait.ts';
import { apply } from './apply.ts';
import { branch, branchName } from './branch.ts';
import { changeOf, checkRevision, shownChange, type TaskChange } from './change.ts';
import { commit, type Job } from './deliver.ts';
import { describe } from './diff.ts';
import { discard } from './discard.ts';
import { mend, needsMending, patchWorktrees, worktreeOf } from './record.ts';
import type { Outcome } from './result.ts';
import { withUndone } from './undone.ts';
import { resolveMessage, unresolved, update } from './update.ts';

export interface Request {
  action: 'diff' | 'apply' | 'discard' | 'update' | 'commit' | 'branch' | 'pr' | 'revert';
  message?: string;
  branch?: string;
  revision?: string;
}

export function checkStopped({ status }: Grant, action: string): void {
  if (isFinished(status)) return;
  const message = `The task is ${status}, and its files may be half-written.`;
  throw new DispatchError('invalid_state', message, `Wait for it or cancel it, then ${action}.`);
}

/** Says why the files that the user is about to take may not work. */
function cautions({ record, grant }: TaskState, { now, worktree }: TaskChange): string[] {
  const { verify, status } = record;
  if (!grant?.verify) return status === 'completed' ? [] : [`The task is ${status}, so its work may be unfinished.`];
  if (verify && !verify.ok) return [`The check failed on this work: ${verify.command}`];
  // A pool worker runs the check, and says only that it passed.
  const isChecked = verify && status === 'completed' && (worktree.checked ?? now) === now;
  return isChecked ? [] : [`The files as they are now have not been checked with: ${grant.verify}`];
}

/** The diff of what the user has not received, or of the whole, with what lies outside it. */
async function show(
  state: TaskState,
  change: TaskChange,
  { action, revision }: Request,
): Promise<Outcome & { isPending: boolean }> {
  const { own, user, worktree, now } = change;
  const shown = await shownChange(change);
  checkRevision(shown, revision);
  const isShown = shown.isPending || action !== 'apply';
  const [described, { apart, submodules, ignored }, takenBack] = await Promise.all([
    isShown ? describe(state.ref, user, shown.from, now) : ({} as Outcome),
    leftoversOf(own, worktree, now),
    shown.isPending ? uncommittedTakenBack(own, change.root, change.received, now) : [],
  ]);
  const hasWork = described.files_changed !== undefined;
  const warnings = hasWork && isFinished(state.record.status) ? cautions(state, change) : [];
  if (takenBack.length)
    warnings.push(`The change takes back work that you had not committed, in: ${listNames(takenBack)}`);
  if (submodules.length) {
    const what = `The worker added, removed or set to another commit these submodules: ${listNames(submodules)}.`;
    warnings.push(`${what} No action delivers that, so do the same with git in your checkout.`);
  }
  return {
    ...described,
    revision: shown.revision,
    applied: !shown.isPending && hasWork,
    isPending: shown.isPending,
    left_out: [...apart, ...ignored],
    warnings,
  };
}

async function diff(caller: Caller, ref: TaskRef, stored: Worktree, request: Request): Promise<Outcome> {
  const { env } = caller;
  const notes = needsMending(stored, env)
    ? await withRepository(ref.home, stored.repo_git_dir, () => mend(ref, worktreeOf(ref.home, ref.id) ?? stored, env))
    : [];
  const state = readTask(ref);
  const worktree = state.grant?.worktree ?? stored;
  if (worktree.state === 'planned') return { warnings: notes };
  return withScratch(async (objects) => {
    const change = await withUndone(ref, await changeOf(ref, worktree, env, objects));
    const { isPending, warnings = [], ...outcome } = await show(state, change, request);
    const delivery =
      isPending && ['applied', 'committed'].includes(worktree.delivery ?? '') ? ('pending' as const) : undefined;
    return { ...outcome, delivery, warnings: [...notes, ...warnings] };
  });
}

/** How long `update` waits for the check after a merge without conflicts. */
const CHECK_WAIT_SECONDS = 30;

/** Sets the worker to resolve the conflicts of an update, or the check to run on its clean merge. */
async function afterUpdate(caller: Caller, ref: TaskRef, outcome: Outcome): Promise<Outcome> {
  const { grant, record } = readTask(ref);
  const conflicts = grant?.worktree?.conflicts ?? [];
  const hasEnded = record.status === 'completed' || record.error?.code === 'verify_failed';
  if (conflicts.length) await continueConversation(caller, { task_id: ref.id, message: resolveMessage(conflicts) });
  else if (grant?.verify && hasEnded && outcome.files_changed?.length) {
    await continueTask(caller, ref.id, (tx, _config, wake) => {
      if (!isFinished(tx.grant.status)) return;
      tx.grant.recheck = true;
      renewLimits(tx);
      wake();
    });
  }
  const { status, next } = await viewAfter(caller, ref, conflicts.length ? 0 : CHECK_WAIT_SECONDS);
  return { ...outcome, conflicts: conflicts.map(({ path }) => path), status, next };
}

const BODY_BYTES = 20_000;

async function pullRequest(caller: Caller, { ref, grant, change }: Job, name: string): Promise<Outcome> {
  const { openPullRequest } = await import('../../git/pull-request.ts');
  async function remember(pushed: string): Promise<void> {
    const { published } = worktreeOf(ref.home, ref.id) ?? {};
    if (published)
      await patchWorktrees(ref.home, [{ id: ref.id, patch: { published: { ...published, pushed } } }], caller.env);
  }
  const { published, branched, base_branch: base } = worktreeOf(ref.home, ref.id) ?? change.worktree;
  const plan = {
    branch: name,
    title: grant.title,
    body: readOutput(ref, 0, BODY_BYTES).text,
    base,
    pushed: published?.pushed,
    onto: branched?.at(-1)?.onto,
  };
  const { url, warnings } = await openPullRequest(change.user, plan, remember);
  return { url, warnings };
}

function checkRights(caller: Caller, config: Config, grant: Grant, { action }: Request): void {
  checkOwnTask(caller, grant);
  const makesCommits = action === 'commit' || action === 'branch' || action === 'pr';
  if (makesCommits) checkMayDeliver(caller, action);
  // A commit runs the user's hooks on the worker's files.
  checkCeiling(caller, config, makesCommits ? 'auto' : 'ask', `To ${action}`);
  if (action !== 'update') return;
  const { name, runsHere } = backendOf(grant);
  if (!runsHere)
    throw new DispatchError(
      'unsupported',
      `A ${name} task cannot be updated.`,
      `Merge by hand from ${grant.worktree?.path}.`,
    );
  checkCeiling(caller, config, grant.permission);
  checkNoGain(caller, config, grant);
}

const joined = (first: Outcome, second: Outcome): Outcome => ({
  ...first,
  ...second,
  warnings: [...(first.warnings ?? []), ...(second.warnings ?? [])],
});

/** Carries out an action that writes. The caller holds the repository's lock. `job` is given where commits were made. */
async function write(
  caller: Caller,
  config: Config,
  state: TaskState,
  grant: Grant,
  worktree: Worktree,
  request: Request,
): Promise<Outcome & { job?: Job }> {
  const [{ ref }, { env }, { action, revision, message }] = [state, caller, request];
  if (action === 'discard') return discard(ref, grant, worktree, env, (tx) => checkStopped(tx.grant, action), revision);
  if (!isFolder(worktree.repo)) {
    const hint = 'Put it back, call from the project at its new place, or give diff_file to git apply elsewhere.';
    throw new DispatchError('invalid_state', `${worktree.repo}, which the task started from, is gone.`, hint);
  }
  if (action === 'revert') {
    if (revision) checkRevision(await shownChange(await withUndone(ref, await changeOf(ref, worktree, env))), revision);
    return revert(ref, grant, userCheckout(worktree, env));
  }
  if (action === 'apply' && worktree.state === 'planned') return {};
  const change = await withUndone(ref, await changeOf(ref, worktree, env));
  const open = await unresolved(change);
  if (action === 'update') {
    checkRevision(await shownChange(change), revision);
    await patchWorktrees(ref.home, [{ id: ref.id, patch: { conflicts: open } }], env);
    if (open.length) return {};
    return update(ref, grant, change, () => checkStopped(readTask(ref).grant ?? grant, action));
  }
  if (open.length) {
    const message = `Nothing was written. These files have conflicts that are not resolved: ${listNames(open.map(({ path }) => path))}`;
    throw new DispatchError(
      'conflict',
      message,
      `To have the worker resolve them, run update (dispatch apply ${ref.id} update).`,
      { retryable: false },
    );
  }
  const { isPending, ...shown } = await show(state, change, request);
  const job = { ref, grant, config, change, message };
  if (action === 'commit') return joined(shown, await commit(job));
  if (action === 'apply') {
    // The user may have merged the task's branch, which is a delivery too.
    const isNews =
      isPending ||
      (worktree.delivery === 'pending' && (await changedPaths(change.own, change.root, change.now)).length > 0);
    if (isNews) await apply(ref, grant, change);
    return { ...shown, applied: true };
  }
  const name = await branchName(job, request.branch);
  const isPushed = action === 'pr' && worktree.published?.branch === name && worktree.published.pushed;
  const pushed = isPushed
    ? await (await import('../../git/pull-request.ts')).fetchPushedBranch(change.user, name)
    : undefined;
  return { ...joined(shown, await branch(job, name, pushed)), job };
}

export async function actOnWorktree(
  caller: Caller,
  ref: TaskRef,
  first: Grant,
  stored: Worktree,
  request: Request,
): Promise<Outcome> {
  const { action } = request;
  // A runner that was killed may have left the worktree in its private repository.
  await sweepLeases(ref.home, caller.env);
  if (action === 'diff') return diff(caller, ref, stored, request);
  const config = loadConfig({ ...ref, project: first.project }, caller.env);
  checkRights(caller, config, first, request);
  checkStopped(first, action);
  if (action === 'discard') await releaseRunner(ref);
  const { job, ...outcome } = await withRepository(ref.home, stored.repo_git_dir, async () => {
    const notes = await mend(ref, worktreeOf(ref.home, ref.id) ?? stored, caller.env).catch((error) => {
      // A worktree whose repository is gone can still be discarded.
      if (action !== 'discard' || isRegistered(stored)) throw error;
      return [];
    });
    // The task is read again under the lock, since another call may just have applied or resumed it.
    const state = readTask(ref);
    const grant = state.grant ?? first;
    checkStopped(grant, action);
    const written = await write(caller, config, state, grant, grant.worktree ?? stored, request);
    return { ...written, warnings: [...notes, ...(written.warnings ?? [])] };
  });
  if (action === 'update') return afterUpdate(caller, ref, outcome);
  return action === 'pr' && job && outcome.branch
    ? joined(outcome, await pullRequest(caller, job, outcome.branch))
    : outcome;
}
