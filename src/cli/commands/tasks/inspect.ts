import { DispatchError } from '../../../core/errors.ts';
import { inspectInput, inspectTask } from '../../../tasks/views/inspect.ts';
import { listInput } from '../../../tasks/views/list.ts';
import { defineCommand } from '../../command.ts';
import { paragraphs } from '../../format/columns.ts';
import { formatEvent } from '../../format/event.ts';
import { formatTask } from '../../format/task.ts';
import { command as list } from './list.ts';

export const command = defineCommand({
  description: 'Show a task with its events or a page of its result. Without an id, list tasks',
  input: inspectInput.partial().extend(listInput.shape),
  positional: ['task_id'],
  async run({ task_id, since, output_offset, ...filters }, context) {
    const misplaced = task_id === undefined ? (since ?? output_offset) : Object.values(filters)[0];
    if (misplaced !== undefined) {
      const hint = 'Give --since or --output-offset with an id, and the filters without one.';
      throw new DispatchError('invalid_input', 'These flags do not go together.', hint);
    }
    if (task_id === undefined) return list.run(filters, context);
    const task = await inspectTask(context.caller, { task_id, since, output_offset });
    if (task.output === undefined) {
      return { data: task, text: paragraphs([formatTask(task), task.events?.map(formatEvent).join('\n')]) };
    }
    const more = `For more: dispatch inspect ${task.task_id} --output-offset ${task.next_offset}`;
    return { data: task, text: task.output, notes: task.next_offset === undefined ? [] : [more] };
  },
});
