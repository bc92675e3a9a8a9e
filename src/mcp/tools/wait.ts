import { waitForTasks, waitInput } from '../../tasks/views/wait.ts';
import { defineTool, READS } from '../tool.ts';

export const wait = defineTool({
  name: 'wait',
  description: 'Wait until tasks finish or ask a question, and get their results. If timed_out, call it again.',
  annotations: READS,
  input: waitInput,
  waitsByDefault: true,
  call: waitForTasks,
});
