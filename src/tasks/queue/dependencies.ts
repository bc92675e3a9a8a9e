import { DispatchError } from '../../core/errors.ts';
import type { Status } from '../../core/status.ts';
import { type Grant, openGrant } from '../../store/grant.ts';
import { hasTaskFolder, type TaskRef } from '../../store/layout.ts';
import { readOutput, taskFilePath } from '../../store/task-files.ts';

const RESULT_BYTES = 32 * 1024;

export type DependencyStatus = Status | 'missing';

function grantOf(home: string, id: string): Grant | null {
  try {
    return openGrant(home, id).data;
  } catch {
    return null;
  }
}

export const dependencyStatus = (home: string, id: string): DependencyStatus => grantOf(home, id)?.status ?? 'missing';

/** Whether a dependency will never complete. An interrupted one is still waited for, since nobody gave it up. */
export const isLost = (status: DependencyStatus): boolean =>
  status === 'failed' || status === 'cancelled' || status === 'missing';

export function dependencyFailed(id: string, status: DependencyStatus): DispatchError {
  const hint =
    status === 'missing'
      ? 'Resume this task, to run it regardless.'
      : `Resume ${id} and then this task, which will wait for it. Or resume only this one, to run it regardless.`;
  const what = status === 'missing' ? 'is gone' : status === 'failed' ? 'failed' : 'was cancelled';
  return new DispatchError('dependency_failed', `Task ${id}, which this one comes after, ${what}.`, hint);
}

/** The first task that a queued one still waits for. */
export function blockerOf(ref: TaskRef, grant: Grant): { id: string; status: DependencyStatus } | undefined {
  return grant.awaiting
    .map((id) => ({ id, status: dependencyStatus(ref.home, id) }))
    .find(({ status }) => status !== 'completed');
}

/** What the earlier tasks came to, for the prompt. */
export function earlierResults(home: string, ids: readonly string[]): string {
  const describe = (id: string) => {
    const grant = grantOf(home, id);
    if (!grant) return `## Task ${id}\n\nIt is gone.`;
    const heading = `## Task ${id}: ${grant.title}`;
    // A task that is at work again has completed before, and was given a follow-up since.
    if (isLost(grant.status)) return `${heading}\n\nIt did not complete: it is ${grant.status}.`;
    const ref = { id, home, root: grant.root };
    const { text, next } = readOutput(ref, 0, RESULT_BYTES);
    const result = hasTaskFolder(ref) ? text.trim() : 'It completed, and its result was deleted since.';
    const rest = next === undefined ? '' : `\n\n(The rest is in ${taskFilePath(ref, 'output.md')}.)`;
    const place = grant.worktree?.state === 'ready' ? `\n\n(It worked in the worktree ${grant.worktree.path}.)` : '';
    return `${heading}\n\n${result}${rest}${place}`;
  };
  return ids.map(describe).join('\n\n');
}
