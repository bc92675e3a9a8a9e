import { applyInput, applyTask } from '../../tasks/actions/apply.ts';
import { defineTool } from '../tool.ts';

export const apply = defineTool({
  name: 'apply',
  description:
    "Show a worktree task's changes, apply them to the user's working tree, or discard the worktree. A conflict changes nothing.",
  annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: false },
  input: applyInput,
  call: applyTask,
});
