import { relative } from 'node:path';
import { shellWord } from '../../../core/shell-word.ts';
import { templateInput, writeTemplate } from '../../../setup/template.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: 'Write a plan.md to fill in',
  input: templateInput,
  positional: ['kind'],
  async run(input, { caller }) {
    const data = writeTemplate(caller, input);
    const next = `Fill it in, then: dispatch run --mode plan --from ${shellWord(relative(caller.cwd, data.path))}`;
    return { data, text: `Wrote ${data.path}`, notes: [next] };
  },
});
