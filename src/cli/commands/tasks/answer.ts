import { answerInput, answerTask } from '../../../tasks/actions/answer.ts';
import { bookmarkOf } from '../../../tasks/views/narration.ts';
import { attend, attendFlags, splitAttendance } from '../../attend.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: "Answer a worker's question, or allow or deny what it asks to do",
  input: answerInput.extend(attendFlags),
  positional: ['task_id', 'message'],
  examples: [
    'dispatch answer TASK "use PostgreSQL" --follow',
    'dispatch answer TASK allow',
    'dispatch answer TASK "deny leave the lock file alone"',
  ],
  async run(given, context) {
    const { attendance, input } = splitAttendance(given);
    const from = bookmarkOf(context.caller, input.task_id);
    return attend(await answerTask(context.caller, input), attendance, context, from);
  },
});
