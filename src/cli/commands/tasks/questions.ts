import * as z from 'zod';
import { taskId } from '../../../tasks/arguments.ts';
import { openQuestions } from '../../../tasks/views/status.ts';
import { defineCommand } from '../../command.ts';
import { paragraphs } from '../../format/columns.ts';
import { formatQuestion } from '../../format/task.ts';

export const command = defineCommand({
  description: 'Show the open questions of a task, or of the project',
  input: z.strictObject({ task_id: taskId.optional() }),
  positional: ['task_id'],
  async run({ task_id }, { caller }) {
    const questions = openQuestions(caller, task_id);
    const blocks = questions.map((open) => `${open.task_id}  ${open.title}\n${formatQuestion(open.task_id, open)}`);
    return { data: { questions }, text: paragraphs(blocks) || 'No open questions.' };
  },
});
