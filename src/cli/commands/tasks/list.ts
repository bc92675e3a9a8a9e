import * as z from 'zod';
import { searchInput, searchTasks } from '../../../tasks/views/search.ts';
import { defineCommand } from '../../command.ts';
import { warningLines } from '../../format/columns.ts';
import { formatTaskTable } from '../../format/task.ts';

export const command = defineCommand({
  description: "List the project's tasks, newest first",
  input: searchInput.extend({ watch: z.boolean().optional().describe('Keep the list up to date, until Ctrl-C') }),
  examples: [
    'dispatch list --status input_required',
    'dispatch list --search "login timeout" --since 7d',
    'dispatch list --watch',
  ],
  async run({ watch, ...filters }, context) {
    if (watch) return (await import('../../watch-list.ts')).watchList(filters, context);
    const list = await searchTasks(context.caller, filters);
    const more = list.cursor ? [`For more, add: --cursor ${list.cursor}`] : [];
    return { data: list, text: formatTaskTable(list.tasks), notes: [...warningLines(list.problems), ...more] };
  },
});
