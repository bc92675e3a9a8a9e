import { cancelInput, cancelTask } from '../../tasks/actions/cancel.ts';
import { defineTool } from '../tool.ts';

export const cancel = defineTool({
  name: 'cancel',
  description: 'Stop a task and every process that it started. Its edits stay, and it can be resumed.',
  annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: false },
  input: cancelInput,
  call: cancelTask,
});
