import { resumeInput, resumeTask } from '../../../tasks/actions/resume.ts';
import { bookmarkOf } from '../../../tasks/views/narration.ts';
import { attend, attendFlags, splitAttendance } from '../../attend.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: "Continue a task's conversation, or steer a task that runs",
  input: resumeInput.extend(attendFlags),
  positional: ['task_id', 'message'],
  examples: [
    'dispatch resume TASK "now add tests" --follow',
    'dispatch resume TASK --agent codex',
    'dispatch resume TASK --verify "npm run test:unit"',
    'dispatch resume TASK "try it with a queue" --fork',
  ],
  async run(given, context) {
    const { attendance, input } = splitAttendance(given);
    const from = bookmarkOf(context.caller, input.task_id);
    return attend(await resumeTask(context.caller, input), attendance, context, input.fork ? undefined : from);
  },
});
