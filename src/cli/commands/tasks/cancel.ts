import { cancelInput, cancelTask } from '../../../tasks/actions/cancel.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: 'Stop a task and all that it started',
  input: cancelInput,
  positional: ['task_id'],
  examples: ['dispatch cancel TASK'],
  async run(input, { caller }) {
    const task = await cancelTask(caller, input);
    return { data: task, text: `Task ${task.task_id}: ${task.status}` };
  },
});
