import * as z from 'zod';
import { taskId } from '../../../tasks/arguments.ts';
import { exportTask } from '../../../tasks/views/export.ts';
import { defineCommand } from '../../command.ts';
import { formatMarkdown } from '../../format/markdown.ts';
import { printJson, spellControls } from '../../terminal.ts';

export const command = defineCommand({
  description: 'Print a whole task: its prompt, transcript and result',
  input: z.strictObject({
    task_id: taskId,
    format: z.enum(['markdown', 'json', 'jsonl']).optional().describe('Default: markdown'),
  }),
  positional: ['task_id'],
  examples: ['dispatch export TASK > task.md', 'dispatch export TASK --format jsonl'],
  async run({ task_id, format = 'markdown' }, { caller, json }) {
    const data = await exportTask(caller, task_id);
    if (json) return { data };
    if (format === 'markdown') return { data, text: formatMarkdown(data) };
    if (format === 'json') return { data, text: spellControls(JSON.stringify(data, null, 2)) };
    const { events, ...head } = data;
    for (const line of [{ type: 'task', ...head }, ...events]) printJson(line);
    return { data };
  },
});
