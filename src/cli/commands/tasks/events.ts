import type { TaskEvent } from '../../../core/events.ts';
import { eventsInput, taskEvents } from '../../../tasks/views/events.ts';
import { taskStatus } from '../../../tasks/views/status.ts';
import { defineCommand } from '../../command.ts';
import { taskExitCode } from '../../exit-codes.ts';
import { formatEvent } from '../../format/event.ts';
import { closingNotes } from '../../format/task.ts';
import { print, printJson } from '../../terminal.ts';

export const command = defineCommand({
  description: "Print a task's events",
  input: eventsInput,
  positional: ['task_id'],
  examples: ['dispatch events TASK --follow', 'dispatch events TASK --since 40 --json'],
  async run(input, { caller, json }) {
    const events: TaskEvent[] = [];
    for await (const event of taskEvents(caller, input)) {
      if (!json) print(formatEvent(event));
      else if (input.follow) printJson(event);
      else events.push(event);
    }
    if (!input.follow) return { data: { events, cursor: events.at(-1)?.seq ?? input.since ?? 0 } };
    const task = taskStatus(caller, input.task_id);
    return { data: task, notes: closingNotes(task), exitCode: taskExitCode(task) };
  },
});
