import { answerInput, answerTask } from '../../tasks/actions/answer.ts';
import { defineTool, SETS_WORK_GOING } from '../tool.ts';

export const answer = defineTool({
  name: 'answer',
  description: "Answer a worker's question, or decide an approval as the user would. The task then goes on by itself.",
  annotations: SETS_WORK_GOING,
  input: answerInput,
  call: answerTask,
});
