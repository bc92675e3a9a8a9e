import { runTask } from '../../tasks/actions/run.ts';
import { runInput } from '../../tasks/spec/input.ts';
import { defineTool, SETS_WORK_GOING } from '../tool.ts';

export const dispatchRun = defineTool({
  name: 'dispatch_run',
  description:
    'Hand a task to a coding agent. Returns its task_id at once; the work goes on in the background, even if you quit. Then call wait.',
  annotations: SETS_WORK_GOING,
  input: runInput,
  call: (caller, input) => runTask(caller, input),
});
