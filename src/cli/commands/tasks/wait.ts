import { isBusy } from '../../../core/status.ts';
import { waitForTasks, waitInput } from '../../../tasks/views/wait.ts';
import { defineCommand } from '../../command.ts';
import { errorExitCode, taskExitCode } from '../../exit-codes.ts';
import { paragraphs } from '../../format/columns.ts';
import { closingNotes, formatTask } from '../../format/task.ts';
import { printResult } from '../../narrator.ts';

export const command = defineCommand({
  description: 'Wait until tasks stop or ask, and print their results',
  input: waitInput,
  positional: ['task_ids'],
  examples: ['dispatch wait TASK', 'dispatch wait TASK OTHER --until all --wait-seconds 600'],
  async run(input, { caller, json }) {
    const data = await waitForTasks(caller, input);
    const codes = data.tasks.filter(({ status }) => !isBusy(status)).map(taskExitCode);
    const exitCode = data.timed_out ? errorExitCode('timeout') : codes.find((code) => code !== 0);
    const [only, ...others] = data.tasks;
    if (json || !only || others.length) return { data, text: paragraphs(data.tasks.map(formatTask)), exitCode };
    printResult(caller, only);
    return { data, notes: closingNotes(only), exitCode };
  },
});
