import { resumeInput, resumeTask } from '../../tasks/actions/resume.ts';
import { defineTool, SETS_WORK_GOING } from '../tool.ts';

export const resume = defineTool({
  name: 'resume',
  description:
    'Continue a task in the same conversation: follow up on a completed one, retry a failed, cancelled or interrupted one, or steer a running one.',
  annotations: SETS_WORK_GOING,
  input: resumeInput,
  call: resumeTask,
});
