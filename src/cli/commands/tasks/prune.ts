import { pruneInput, pruneTasks } from '../../../tasks/actions/prune.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: "Remove this project's old finished tasks, except those with work that you have not received",
  input: pruneInput,
  async run(input, { caller }) {
    const data = await pruneTasks(caller, input);
    const lines = [
      ...data.removed.flatMap(({ task_id, title, notes = [] }) => [
        `${data.dry_run ? 'would remove' : 'removed'} ${task_id} ${title}`,
        ...notes.map((note) => `  ${note}`),
      ]),
      ...data.kept.map(({ task_id, reason }) => `kept ${task_id}: ${reason}`),
    ];
    return { data, text: lines.join('\n') || 'No finished task is that old.' };
  },
});
