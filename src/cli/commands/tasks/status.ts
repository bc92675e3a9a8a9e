import * as z from 'zod';
import { taskId } from '../../../tasks/arguments.ts';
import { freshTaskStatus, projectStatus } from '../../../tasks/views/status.ts';
import { defineCommand } from '../../command.ts';
import { warningLines } from '../../format/columns.ts';
import { formatTask, formatTaskTable } from '../../format/task.ts';

export const command = defineCommand({
  description: 'Show where a task stands, or what is under way in the project',
  input: z.strictObject({ task_id: taskId.optional() }),
  positional: ['task_id'],
  examples: ['dispatch status', 'dispatch status TASK'],
  async run({ task_id }, { caller }) {
    if (task_id !== undefined) {
      const task = await freshTaskStatus(caller, task_id);
      return { data: task, text: formatTask(task) };
    }
    const data = await projectStatus(caller);
    const counts = Object.entries(data.counts).map(([status, count]) => `${count} ${status}`);
    const summary = counts.join(', ') || 'No tasks.';
    const text = data.tasks.length ? [`${summary}\n\n`, formatTaskTable(data.tasks)].flat() : summary;
    return { data, text, notes: warningLines(data.problems) };
  },
});
