import { createWorktree } from '../git/worktree.ts';
import type { Grant } from '../store/grant.ts';
import { privateFolder } from '../store/layout.ts';
import { isFolder } from '../system/paths.ts';
import { forgetSurvey } from './changed-files.ts';
import type { TaskWriter } from './task-writer.ts';

/** The grant, once the task has the worktree that it is meant to have. */
export async function withWorktree(writer: TaskWriter): Promise<Grant> {
  const grant = writer.peek();
  const { worktree } = grant;
  if (!worktree || (worktree.state === 'ready' && isFolder(worktree.path))) return grant;
  privateFolder(writer.ref.home, 'worktrees');
  const made = await createWorktree(writer.ref, worktree, process.env);
  forgetSurvey(writer.ref);
  return writer.change((tx) => {
    if (worktree.state !== 'planned') tx.warn("The task's worktree was gone, so it continues in a new one.");
    tx.grant.worktree = made;
    return tx.grant;
  });
}
