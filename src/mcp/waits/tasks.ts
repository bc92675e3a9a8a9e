// An MCP task is a stored wait. No process runs it: whoever asks for its state moves it on.

import { type CallToolResult, ProtocolError, ProtocolErrorCode } from '@modelcontextprotocol/server';
import type { DetailedTask } from '@modelcontextprotocol/server/ext/tasks';
import { DispatchError } from '../../core/errors.ts';
import { clip } from '../../core/text.ts';
import { grantWatch } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import {
  changeWait,
  readWait,
  type StoredWait,
  storeWait,
  WAIT_TTL_MS,
  type Wait,
  waitWatch,
} from '../../store/waits.ts';
import { dispatchHome } from '../../system/project-paths.ts';
import type { Watched } from '../../system/watch.ts';
import type { Caller } from '../../tasks/caller.ts';
import {
  claimApproval,
  describeProgress,
  isOver,
  refsOf,
  resultOfWait,
  stillOpen,
} from '../../tasks/views/long-wait.ts';
import { failureOf, resultOf } from '../results.ts';
import { decide, formFor, formKey } from './forms.ts';

const POLL_MS = 1000;
/** After this a form counts as unanswered, and the host's model hears of the approval. */
const FORM_PATIENCE_MS = 300_000;

const hasEnded = ({ cancelled, result }: StoredWait) => cancelled || result !== undefined;

const headOf = (taskId: string, { created_at, updated_at }: StoredWait) => ({
  taskId,
  createdAt: created_at,
  lastUpdatedAt: updated_at,
  ttlMs: WAIT_TTL_MS,
  pollIntervalMs: POLL_MS,
});

/** A stored wait with the tasks that it waits for. A caller that may not see those may not see or change the wait. */
function visibleWait(caller: Caller, taskId: string, stored?: StoredWait) {
  const notFound = (why: string) =>
    new ProtocolError(ProtocolErrorCode.InvalidParams, `Task not found: ${clip(taskId, 100)}. ${why}`);
  if (!stored) throw notFound('It may have expired. The work is kept: see the inspect tool.');
  try {
    return { stored, refs: refsOf(caller, stored.wait) };
  } catch (error) {
    throw error instanceof DispatchError ? notFound(error.message) : error;
  }
}

const readMcpTask = (caller: Caller, taskId: string) =>
  visibleWait(caller, taskId, readWait(dispatchHome(caller.env), taskId));

/** Changes an MCP task that has not ended. */
async function changeMcpTask(caller: Caller, taskId: string, change: (stored: StoredWait, refs: TaskRef[]) => void) {
  const { stored, refs } = readMcpTask(caller, taskId);
  const changed = await changeWait(dispatchHome(caller.env), taskId, (found) => hasEnded(found) || change(found, refs));
  return { stored: changed ?? stored, refs };
}

export function createMcpTask(caller: Caller, refs: TaskRef[], wait: Wait): CallToolResult {
  const { id, stored } = storeWait(dispatchHome(caller.env), wait);
  const statusMessage = describeProgress(refs);
  return { resultType: 'task', ...headOf(id, stored), status: 'working', statusMessage, content: [] };
}

export async function getMcpTask(caller: Caller, taskId: string): Promise<DetailedTask> {
  let due = false;
  let { stored, refs } = await changeMcpTask(caller, taskId, (open, refs) => {
    const { wait, form } = open;
    if (form && form.until > Date.now() && stillOpen(refs, wait, form)) return;
    const over = isOver(caller, refs, wait);
    const next = claimApproval(refs, wait);
    open.form = next && { task_id: next.task_id, question_id: next.question_id, until: Date.now() + FORM_PATIENCE_MS };
    due = over && !next;
  });
  if (due) {
    const result = await resultOfWait(caller, stored.wait).then(resultOf, failureOf);
    ({ stored } = await changeMcpTask(caller, taskId, (open) => Object.assign(open, { result })));
  }
  const head = headOf(taskId, stored);
  if (stored.result) return { ...head, status: 'completed', result: { resultType: 'complete', ...stored.result } };
  if (stored.cancelled) {
    return { ...head, status: 'cancelled', statusMessage: 'Only the wait ended. The cancel tool stops the work.' };
  }
  const statusMessage = describeProgress(refs);
  const approval = stored.form && stillOpen(refs, stored.wait, stored.form);
  if (!approval) return { ...head, status: 'working', statusMessage };
  const inputRequests = { [formKey(approval)]: formFor(approval) };
  return { ...head, status: 'input_required', statusMessage, inputRequests };
}

export async function updateMcpTask(caller: Caller, taskId: string, responses: Record<string, unknown>): Promise<void> {
  const { stored } = readMcpTask(caller, taskId);
  const key = stored.form && formKey(stored.form);
  if (hasEnded(stored) || !stored.form || !key || !Object.hasOwn(responses, key)) return;
  await decide(caller, stored.form, responses[key]);
  await changeMcpTask(caller, taskId, (open) => {
    if (open.form && formKey(open.form) === key) open.form = undefined;
  });
}

export async function cancelMcpTask(caller: Caller, taskId: string): Promise<void> {
  await changeMcpTask(caller, taskId, (open) => Object.assign(open, { cancelled: true }));
}

/** The files on which an MCP task's state depends. */
export function mcpTaskFiles(caller: Caller, taskId: string): Watched[] {
  return [waitWatch(dispatchHome(caller.env), taskId), ...readMcpTask(caller, taskId).refs.map(grantWatch)];
}
