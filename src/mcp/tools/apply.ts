import { applyInput, applyTask } from '../../tasks/actions/apply.ts';
import { defineTool } from '../tool.ts';

export const apply = defineTool({
  name: 'apply',
  description:
    "Show a worktree task's diff, then apply it to the user's files, commit it, put it on a branch, open a draft pr, or discard it. A conflict changes nothing: update has the worker resolve it. revert undoes an apply, or a task without a worktree.",
  annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: false, openWorldHint: true },
  input: applyInput,
  call: applyTask,
});
