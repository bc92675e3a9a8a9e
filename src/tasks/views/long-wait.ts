// A wait that is carried over several requests, and that stops on the way for approvals.

import { loadConfig } from '../../config/load.ts';
import { isFinished } from '../../core/status.ts';
import { approvalText } from '../../core/task.ts';
import { oneLine } from '../../core/text.ts';
import { grantWatch } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { claimShowing, wasShown } from '../../store/shown-approvals.ts';
import type { ApprovalId, Wait } from '../../store/waits.ts';
import { watchUntil } from '../../system/watch.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { currentStatus, readTask } from '../lifecycle/state.ts';
import { checkCeiling, checkMayApprove, checkOwnTask } from '../spec/rights.ts';
import { shortTask } from './task.ts';
import { areSettled, viewAfter, waitForTasks } from './wait.ts';

export interface Approval extends ApprovalId {
  agent: string;
  title: string;
  cwd: string;
  text: string;
}

const SHOWN_TASKS = 3;

export const refsOf = (caller: Caller, wait: Wait): TaskRef[] => wait.task_ids.map((id) => findTask(caller, id));

export const timeLeft = ({ deadline = Number.POSITIVE_INFINITY }: Wait): number => Math.max(0, deadline - Date.now());

/** Whether `answer` would take this caller's word on the task. */
export function mayDecide(caller: Caller, id: string): boolean {
  try {
    const { ref, grant } = readTask(findTask(caller, id));
    if (!grant) return false;
    checkMayApprove(caller);
    checkOwnTask(caller, grant);
    checkCeiling(caller, loadConfig({ ...ref, project: grant.project }, caller.env), grant.permission);
    return true;
  } catch {
    return false;
  }
}

export function isOver(caller: Caller, refs: TaskRef[], wait: Wait): boolean {
  return !timeLeft(wait) || areSettled(caller, refs, wait.until);
}

/** The open approvals that are worth holding the wait's result for: none, once it has a finished task to report. */
function* approvalsOf(refs: TaskRef[], wait: Wait): Generator<[TaskRef, Approval]> {
  if (!wait.forms_for.length || !timeLeft(wait)) return;
  if (wait.until === 'any' && refs.some((ref) => isFinished(currentStatus(ref)))) return;
  for (const ref of refs) {
    if (!wait.forms_for.includes(ref.id) || currentStatus(ref) !== 'input_required') continue;
    const { grant } = readTask(ref);
    if (!grant) continue;
    const { agent, title, cwd } = grant;
    for (const question of grant.questions) {
      const { kind, question_id } = question;
      if (kind === 'approval')
        yield [ref, { task_id: ref.id, question_id, agent, title, cwd, text: approvalText(question) }];
    }
  }
}

export function stillOpen(refs: TaskRef[], wait: Wait, { task_id, question_id }: ApprovalId): Approval | undefined {
  return [...approvalsOf(refs, wait)].find(
    ([ref, open]) => ref.id === task_id && open.question_id === question_id,
  )?.[1];
}

export function hasNewApproval(refs: TaskRef[], wait: Wait): boolean {
  return [...approvalsOf(refs, wait)].some(([ref, { question_id }]) => !wasShown(ref, question_id));
}

/** An approval that no form has shown yet, which is now the caller's to show. */
export function claimApproval(refs: TaskRef[], wait: Wait): Approval | undefined {
  for (const [ref, approval] of approvalsOf(refs, wait)) {
    if (claimShowing(ref, approval.question_id)) return approval;
  }
  return undefined;
}

/** Waits for the next approval to show. Nothing once the wait is over, or the caller has left. */
export async function nextApproval(caller: Caller, refs: TaskRef[], wait: Wait): Promise<Approval | undefined> {
  // The end is looked for first, so that an approval which comes between the two looks is not taken for it.
  const check = () => {
    const over = isOver(caller, refs, wait);
    return claimApproval(refs, wait) ?? (over ? null : undefined);
  };
  const limits = { timeoutMs: timeLeft(wait), signal: caller.signal };
  return (await watchUntil(refs.map(grantWatch), check, limits)) ?? undefined;
}

/** What the call that began the wait returns. */
export function resultOfWait(caller: Caller, { task_ids, until, single }: Wait): Promise<object> {
  const [id] = task_ids;
  if (single && id) return viewAfter(caller, findTask(caller, id));
  return waitForTasks(caller, { task_ids, until, wait_seconds: 0 });
}

function describeTask(ref: TaskRef): string {
  const { agent, status, plan, activity } = shortTask(readTask(ref));
  const steps = plan && `${plan.done}/${plan.total} steps${plan.current ? `, now: ${oneLine(plan.current, 120)}` : ''}`;
  return [`${agent} ${ref.id}: ${activity ?? status}`, steps && `(${steps})`].filter(Boolean).join(' ');
}

/** One line on what the workers are doing, and how far their plans are. */
export function describeProgress(refs: TaskRef[]): string {
  if (refs.length === 1) return refs.map(describeTask).join();
  const left = refs.filter((ref) => !isFinished(currentStatus(ref)));
  const count = `${refs.length - left.length} of ${refs.length} tasks finished`;
  return [count, ...left.slice(0, SHOWN_TASKS).map(describeTask)].join('; ');
}
