import { LIMITS } from '../core/limits.ts';
import type { Grant } from '../store/grant.ts';
import type { TaskRef } from '../store/layout.ts';
import { readTaskFile } from '../store/task-files.ts';
import { checkpoint } from '../tasks/checkpoint.ts';
import { type Savepoint, savepoint } from './wire.ts';

/** Where a task stands, for a pool worker that has never seen it. `pending` are texts that it will be given anyway. */
export function savepointOf(ref: TaskRef, grant: Grant, seen: number, pending: readonly string[] = []): Savepoint {
  const { status, questions, questions_asked, discussing, permission, spent } = grant;
  const approved = { permission, always: grant.approved.always };
  const background = [grant.background, checkpoint(ref, '', pending)].filter(Boolean).join('\n\n');
  const plan = readTaskFile(ref, 'plan.md', LIMITS.promptBytes);
  return savepoint.parse({ seen, status, background, plan, questions, questions_asked, discussing, approved, spent });
}
