// A pool task on its pool worker: an ordinary local task in a checkout of its own, driven as by any remote caller.

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Redis } from 'ioredis';
import { isAllowed } from '../core/allow.ts';
import { parseChecklist } from '../core/checklist.ts';
import { DispatchError } from '../core/errors.ts';
import { lesserPermission } from '../core/permission.ts';
import { type PoolMessage, withLaterSettings } from '../core/pool.ts';
import { isFinished } from '../core/status.ts';
import { hasGrant } from '../store/grant.ts';
import type { TaskRef } from '../store/layout.ts';
import { removeTask } from '../store/transaction.ts';
import { removeTree } from '../system/files.ts';
import { reportError } from '../system/log.ts';
import { dispatchHome, type Env } from '../system/project-paths.ts';
import { answerTask } from '../tasks/actions/answer.ts';
import { cancelTask } from '../tasks/actions/cancel.ts';
import { continueConversation } from '../tasks/actions/resume.ts';
import { beginPlan } from '../tasks/actions/run.ts';
import { type Caller, checkReach } from '../tasks/caller.ts';
import { changeTask, createTask } from '../tasks/lifecycle/change.ts';
import { currentStatus } from '../tasks/lifecycle/state.ts';
import { markFailed, restoreStanding } from '../tasks/lifecycle/status.ts';
import { planRun, resolveHere } from '../tasks/spec/create.ts';
import { changeSettings } from '../tasks/spec/update.ts';
import { type Claim, headKey, packKey, readMessages } from './ledger.ts';
import { cloneTree, unpackTree } from './packs.ts';
import { decode, type Order, savepoint, treeId } from './wire.ts';

export interface PoolWorkspace {
  ref: TaskRef;
  folder: string;
  repo: string;
  caller: Caller;
}

/** The task's files lie beside the checkout, so a `.dispatch` folder in what was sent is never read as settings. */
export function workspaceAt(workspaces: string, key: string, born: number, env: Env): PoolWorkspace {
  const id = `${key}-${born}`;
  const folder = join(workspaces, id);
  const [repo, root] = [join(folder, 'repo'), join(folder, 'state')];
  const caller = { cwd: repo, env, root, remote: true, dirs: [repo] };
  return { ref: { id, home: dispatchHome(env), root }, folder, repo, caller };
}

export const hasTask = ({ ref }: PoolWorkspace): boolean => hasGrant(ref.home, ref.id);

/** Ends the processes of a workspace's task, and removes both. */
export async function removeWorkspace(workspace: PoolWorkspace): Promise<void> {
  if (hasTask(workspace)) {
    await cancelTask({ ...workspace.caller, cwd: workspace.folder }, { task_id: workspace.ref.id });
    await removeTask(workspace.ref);
  }
  await removeTree(workspace.folder);
}

/** Stores the task here, stopped, as the last checkpoint has it. Gives how many messages that covers. */
export async function openWorkspace(
  redis: Redis,
  workspace: PoolWorkspace,
  claim: Claim,
  order: Order,
  worker: string,
): Promise<number> {
  const [saved, tree, files] = await redis.hmgetBuffer(headKey(claim.key), 'savepoint', 'tree', 'files');
  const point = saved ? decode(savepoint, saved.toString(), 'a checkpoint') : undefined;
  const pack = await redis.getBuffer(packKey(order.tree));
  if (!pack) throw new DispatchError('storage_error', "The queue has lost the task's files.", 'Run the task anew.');
  const checkout = await cloneTree(workspace.repo, pack, order.tree, workspace.caller.env);
  if (tree && files) await unpackTree(checkout, files, treeId.parse(tree.toString()));
  // A folder that was empty or ignored is in no tree. Nothing is made beyond a link.
  const cwd = checkReach(workspace.caller, join(workspace.repo, order.folder));
  mkdirSync(cwd, { recursive: true });

  const run = withLaterSettings(order.run, await readMessages(redis, claim.key, 0));
  const { grant, config } = await planRun(
    workspace.caller,
    { ...run, cwd, worktree: false },
    resolveHere,
    workspace.ref.id,
  );
  if (run.verify && !isAllowed(run.verify, config.allow)) {
    const hint = "Add the command's first words to allow in the worker's config, or leave verify out.";
    throw new DispatchError('permission_denied', `The worker ${worker} does not allow this verify command.`, hint);
  }
  changeSettings(grant, undefined, { permission: lesserPermission(grant.permission, run.permission ?? order.ceiling) });
  await createTask(workspace.ref, restoreStanding(grant, point ?? { status: 'interrupted' }), (tx) => {
    const plan = point?.plan || (grant.mode === 'plan' && parseChecklist(run.prompt).length ? run.prompt : '');
    if (plan) beginPlan(tx, plan);
    if (claim.lastHolder && (point || claim.takeovers)) {
      const from = point ? 'its last checkpoint' : 'the start';
      tx.warn(`The worker ${worker} took the task over from ${claim.lastHolder}, and continues from ${from}.`);
    }
    if (!point) return;
    const { approved } = point;
    [grant.background, grant.discussing, grant.inbox] = [point.background, point.discussing, []];
    [grant.questions, grant.questions_asked] = [point.questions, point.questions_asked];
    if (approved?.permission === grant.permission) grant.approved.always = approved.always;
  });
  return point?.seen ?? 0;
}

async function carryOut(
  { ref, caller }: PoolWorkspace,
  { kind, text, question_id, ...settings }: PoolMessage,
  wasBusy: boolean,
): Promise<unknown> {
  const task_id = ref.id;
  if (kind === 'cancel') return cancelTask(caller, { task_id });
  if (kind === 'answer') return answerTask(caller, { task_id, question_id, message: text ?? '' });
  const status = currentStatus(ref);
  if (!text && (status === 'completed' || !isFinished(status))) return undefined;
  if (!text || status !== 'input_required')
    return continueConversation(caller, { task_id, message: text, ...settings }, wasBusy);
  // The message crossed a question on its way, and waits for the answer with the pool worker.
  return changeTask(ref, (tx) => {
    tx.emit({ type: 'message', role: 'user', text });
    tx.post({ kind, text });
  });
}

/**
 * Carries out a message of the sender. A task that `wasBusy` on another pool worker goes on with what is left of its
 * limits. A refusal fails the task where the sender would otherwise wait in vain, and is a warning where it would not.
 */
export async function deliver(workspace: PoolWorkspace, message: PoolMessage, wasBusy: boolean): Promise<void> {
  try {
    await carryOut(workspace, message, wasBusy);
  } catch (error) {
    const refusal = reportError(error);
    await changeTask(workspace.ref, (tx) => {
      const { status, questions } = tx.grant;
      const isStuck =
        message.kind === 'answer'
          ? questions.some((open) => open.question_id === message.question_id)
          : isFinished(status);
      if (!isStuck) return tx.warn(`The worker refused the ${message.kind}: ${refusal.message}`);
      markFailed(tx, refusal, workspace.caller.env);
    });
  }
}
