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

/** It will not complete by itself or by an answer. One that was interrupted is waited for, since nobody gave it up. */
export const isLost = (standing: DependencyStatus): boolean =>
  standing === 'failed' || standing === 'cancelled' || standing === 'missing';

export function dependencyFailed(id: string, standing: DependencyStatus): DispatchError {
  const hint =
    standing === 'missing'
      ? 'Resume this task, to run it regardless.'
      : `Resume ${id} and then this task, which will wait for it. Or resume only this one, to run it regardless.`;
  const what = standing === 'missing' ? 'is gone' : standing === 'failed' ? 'failed' : 'was cancelled';
  return new DispatchError('dependency_failed', `Task ${id}, which this one comes after, ${what}.`, hint);
}

/** The first task that a queued one still waits for. */
export function blockerOf(ref: TaskRef, grant: Grant): { id: string; standing: DependencyStatus } | undefined {
  return grant.awaiting
    .map((id) => ({ id, standing: dependencyStatus(ref.home, id) }))
    .find(({ standing }) => standing !== 'completed');
}

/** What the earlier tasks came to, for the prompt. */
export function earlierResults(home: string, ids: readonly string[]): string {
  const describe = (id: string) => {
    const grant = grantOf(home, id);
    if (!grant) return `## Task ${id}\n\nIt is gone.`;
    const heading = `## Task ${id}: ${grant.title}`;
    // One that is at work again has completed before, and was given a follow-up since.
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
