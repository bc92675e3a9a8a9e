// Reads a task as it truly stands, whatever has become of its runner and its folder.

import { statSync } from 'node:fs';
import { join } from 'node:path';
import { DispatchError, type ErrorInfo, messageOf } from '../../core/errors.ts';
import { applyEvent } from '../../core/fold.ts';
import { isBusy, type Status } from '../../core/status.ts';
import { shownQuestion, type TaskRecord, taskOrigin } from '../../core/task.ts';
import { GRANT, type Grant, openGrant } from '../../store/grant.ts';
import { hasTaskFolder, runtimeFolder, type TaskRef, taskFolder } from '../../store/layout.ts';
import { loadRecord, type TaskState } from '../../store/record.ts';
import { isNewerFormat } from '../../system/document.ts';
import { reportError } from '../../system/log.ts';
import { isAlive, killRun } from '../../system/processes.ts';
import { changeTask, reapIfFree } from './change.ts';
import { statusWithoutRunner } from './status.ts';

export function taskNotFound(id: string): DispatchError {
  const hint = 'List the tasks with inspect (no task_id) or dispatch list.';
  return new DispatchError('task_not_found', `There is no task "${id.slice(0, 100)}".`, hint);
}

function storedGrant(ref: TaskRef): Grant | undefined {
  const grant = openGrant(ref.home, ref.id).data;
  return grant?.root === ref.root ? grant : undefined;
}

const hasDeadRunner = (grant?: Grant): grant is Grant & Required<Pick<Grant, 'runner'>> =>
  grant?.runner !== undefined && !isAlive(grant.runner);

/** A task's grant, with a runner that has died taken into account. It never waits for a lock. */
export function checkedGrant(ref: TaskRef): Grant | undefined {
  const first = storedGrant(ref);
  if (!hasDeadRunner(first)) return first;
  let fault: ErrorInfo | undefined;
  try {
    reapIfFree(ref);
  } catch (error) {
    if (isNewerFormat(error)) throw error;
    fault = reportError(error);
  }
  const grant = storedGrant(ref);
  if (grant?.runner?.token !== first.runner.token) return grant;
  // The lock is held or the grant cannot be written. The reader still gets the truth, and what stands in the way.
  killRun(first.runner);
  const status = statusWithoutRunner(grant);
  return {
    ...grant,
    status,
    error: status === 'interrupted' ? fault : grant.error,
    runner: undefined,
    cancelling: undefined,
  };
}

/** As `checkedGrant`, for a caller that acts on the answer, and so waits until a dead runner is recorded. */
export async function reapedGrant(ref: TaskRef, patienceMs?: number): Promise<Grant | undefined> {
  const grant = storedGrant(ref);
  if (!hasDeadRunner(grant)) return grant;
  // If the task cannot be written, checkedGrant meets the same fault and reports it.
  await changeTask(ref, () => {}, { patienceMs }).catch(() => {});
  return checkedGrant(ref);
}

function recordFromGrant(ref: TaskRef, grant: Grant, warning: string): TaskRecord | undefined {
  const at = new Date(Number.parseInt(ref.id.slice(0, 8), 36) || 0).toISOString();
  const record = applyEvent(undefined, { seq: 0, at, type: 'created', ...taskOrigin.parse(grant) });
  const changed = statSync(join(runtimeFolder(ref.home, ref.id), GRANT), { throwIfNoEntry: false })?.mtime;
  return record && { ...record, updated_at: changed?.toISOString() ?? at, warnings: [warning] };
}

/** Whatever has become of its folder, a task with a grant has a record. */
function recordOf(ref: TaskRef, grant?: Grant): TaskRecord | undefined {
  try {
    const record = loadRecord(ref, grant)?.record;
    const missing = `The task's events and result are missing from ${taskFolder(ref)}, as after git clean.`;
    return record ?? (grant && recordFromGrant(ref, grant, missing));
  } catch (error) {
    if (!grant || isNewerFormat(error)) throw error;
    return recordFromGrant(ref, grant, `The task's files cannot be read: ${messageOf(error)}`);
  }
}

/** A task as it truly stands. */
export function readTask(ref: TaskRef): TaskState {
  // The grant is written last and read first, so the record is never older than it.
  const grant = checkedGrant(ref);
  let record = recordOf(ref, grant);
  if (!record) {
    if (!hasTaskFolder(ref)) throw taskNotFound(ref.id);
    const message = `Neither task.json nor events.jsonl can be read in ${taskFolder(ref)}.`;
    throw new DispatchError('storage_error', message, 'Restore them from a backup, or delete the folder.');
  }
  if (!grant) return { ref, record: isBusy(record.status) ? { ...record, status: 'interrupted' } : record };
  for (const event of grant.unlogged ?? []) record = applyEvent(record, { seq: record.seq + 1, ...event }) ?? record;
  const { status, error, agent, permission, cwd } = grant;
  const questions = grant.questions.map(shownQuestion);
  return { ref, grant, record: { ...record, status, error, agent, permission, cwd, questions } };
}

/** A task's status alone, which costs less than its whole state. */
export function currentStatus(ref: TaskRef): Status {
  return (checkedGrant(ref) ?? readTask(ref).record).status;
}
