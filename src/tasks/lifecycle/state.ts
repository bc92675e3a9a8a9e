import { statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { DispatchError, describeError, messageOf } from '../../core/errors.ts';
import { applyEvent } from '../../core/fold.ts';
import { isBusy, isFinished, type Status } from '../../core/status.ts';
import { type TaskRecord, taskOrigin } from '../../core/task.ts';
import { GRANT, type Grant, hasGrant, openGrant } from '../../store/grant.ts';
import { hasTaskFolder, isTaskId, runtimeFolder, type TaskRef, taskFolder, tasksFolder } from '../../store/layout.ts';
import { idsIn } from '../../store/listing.ts';
import { loadRecord } from '../../store/record.ts';
import { changeGrant, type Transaction, transact } from '../../store/transaction.ts';
import { isNewerFormat } from '../../system/document.ts';
import { isFolder, isInside, realTarget } from '../../system/paths.ts';
import { isAlive, killRun } from '../../system/processes.ts';
import type { ProjectPaths } from '../../system/project-paths.ts';
import { allowedAgent, type Caller, mayReach, pathsAt } from '../caller.ts';

export interface TaskState {
  ref: TaskRef;
  /** With the grant's word on status, rights and questions. */
  record: TaskRecord;
  /** Nothing for a folder that was copied or cloned here. */
  grant?: Grant;
}

function fullId(caller: Caller, paths: ProjectPaths, given: string): string {
  const isVisible = (id: string) => !caller.dirs || mayReachTask(caller, openGrant(paths.home, id).data ?? undefined);
  if (isTaskId(given)) {
    if (hasGrant(paths.home, given) || hasTaskFolder({ ...paths, id: given })) return given;
    const known = new Set([...idsIn(tasksFolder(paths.root)), ...idsIn(runtimeFolder(paths.home))]);
    const [first, ...others] = [...known].filter((id) => id.startsWith(given) && isVisible(id));
    if (first && !others.length) return first;
    if (first) {
      const message = `"${given}" starts ${others.length + 1} task ids, such as ${first} and ${others[0]}.`;
      throw new DispatchError('invalid_input', message, 'Give more of the id.');
    }
  }
  throw notFound(given);
}

function notFound(id: string): DispatchError {
  const hint = 'List the tasks with inspect (no task_id) or dispatch list.';
  return new DispatchError('task_not_found', `There is no task "${id.slice(0, 100)}".`, hint);
}

/** A task whose folder has left its old project and is in this one moved with the project. */
export function followMove(paths: ProjectPaths, id: string, found = openGrant(paths.home, id).data): boolean {
  if (!found || found.root === paths.root || isFolder(found.project) || !hasTaskFolder({ ...paths, id })) return false;
  changeGrant({ home: paths.home, id }, (grant) => {
    const { project, options, worktree } = grant;
    if (isFolder(project)) return;
    const moved = (path: string) => (isInside(project, path) ? join(paths.project, relative(project, path)) : path);
    grant.cwd = moved(grant.cwd);
    grant.read_dirs &&= grant.read_dirs.map(moved);
    for (const key of ['repo', 'repo_git_dir', 'source', 'git_dir'] as const) {
      if (worktree?.[key]) worktree[key] = moved(worktree[key]);
    }
    options.add_dirs &&= options.add_dirs.map(moved);
    options.attachments &&= options.attachments.map(moved);
    if (options.mcp_config?.startsWith('/')) options.mcp_config = moved(options.mcp_config);
    [grant.project, grant.root] = [paths.project, paths.root];
  });
  return true;
}

/** Whether a caller that is held to some directories may see a task. */
export const mayReachTask = (caller: Caller, grant?: Grant): boolean =>
  !grant ||
  (mayReach(caller, grant.worktree?.source ?? grant.cwd) && (caller.only?.agents.includes(grant.agent) ?? true));

/** Finds a task by its id or a unique start of it, in any project. */
export function findTask(caller: Caller, given: string): TaskRef {
  const paths = pathsAt(caller, realTarget(caller.cwd));
  const id = fullId(caller, paths, given.trim());
  const here = { id, home: paths.home, root: paths.root };
  const grant = openGrant(paths.home, id).data;
  if (!grant || followMove(paths, id, grant)) return here;
  if (mayReachTask(caller, grant)) return { ...here, root: grant.root };
  allowedAgent(caller, caller.only?.agents.includes(grant.agent) ? undefined : grant.agent);
  const message = 'The task is outside the directories that this server was started for.';
  throw new DispatchError('permission_denied', message, 'Use a server for its directory.');
}

/** Settles a task whose runner has died: its processes are ended, and a question that it had asked stays open. */
function reap(tx: Transaction): void {
  const { grant } = tx;
  if (!grant.runner || isAlive(grant.runner)) return;
  killRun(grant.runner);
  grant.runner = undefined;
  if (grant.cancelling && !isFinished(grant.status)) tx.become('cancelled');
  else if (grant.status === 'running') tx.become('interrupted', { reason: 'The runner died.' });
  grant.cancelling = undefined;
}

/** Changes a task, after checking that its runner lives. */
export function changeTask<T>(ref: TaskRef, change: (tx: Transaction) => T, seed?: () => Grant): T {
  return transact(
    ref,
    (tx) => {
      reap(tx);
      return change(tx);
    },
    seed,
  );
}

/** A task's grant, once a runner that has died is settled. */
export function checkedGrant(ref: TaskRef): Grant | undefined {
  const grant = openGrant(ref.home, ref.id).data;
  if (grant?.root !== ref.root) return undefined;
  if (!grant.runner || isAlive(grant.runner)) return grant;
  try {
    return changeTask(ref, (tx) => tx.grant);
  } catch (error) {
    if (isNewerFormat(error)) throw error;
    // Not even the grant can be written, but the reader still gets the truth, and what stands in the way.
    if (grant.status !== 'running') return { ...grant, runner: undefined };
    return { ...grant, runner: undefined, status: 'interrupted', error: describeError(error) };
  }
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
  const record = recordOf(ref, grant);
  if (!record) {
    if (!hasTaskFolder(ref)) throw notFound(ref.id);
    const message = `Neither task.json nor events.jsonl can be read in ${taskFolder(ref)}.`;
    throw new DispatchError('storage_error', message, 'Restore them from a backup, or delete the folder.');
  }
  if (!grant) return { ref, record: isBusy(record.status) ? { ...record, status: 'interrupted' } : record };
  const { status, error, agent, permission, cwd } = grant;
  const questions = grant.questions.map(({ question_id, kind, text, choices }) => ({
    question_id,
    kind,
    text,
    choices,
  }));
  return { ref, grant, record: { ...record, status, error, agent, permission, cwd, questions } };
}

/** The status alone, which costs less than the whole. */
export function currentStatus(ref: TaskRef): Status {
  return (checkedGrant(ref) ?? readTask(ref).record).status;
}
