import * as z from 'zod';
import { workingFolder } from '../../tasks/caller.ts';
import { inspectInput, inspectTask } from '../../tasks/views/inspect.ts';
import { listInput, listTasks } from '../../tasks/views/list.ts';
import { defineTool, READS } from '../tool.ts';

export const inspect = defineTool({
  name: 'inspect',
  description:
    "Show a task's status, progress, questions, result and newest events. Without task_id, list this project's tasks, newest first, by status or tag.",
  annotations: READS,
  input: z.strictObject({ ...inspectInput.partial().shape, ...listInput.shape }),
  // An id finds its task from anywhere, so a cwd beside it is only where a prefix is looked up first.
  call: (caller, { task_id, cwd, ...rest }) =>
    task_id
      ? inspectTask({ ...caller, cwd: workingFolder(caller, cwd) }, { task_id, ...rest })
      : listTasks(caller, { cwd, ...rest }),
});
