import { checkReady, readyInput } from '../../../setup/ready.ts';
import { defineCommand } from '../../command.ts';
import { labelled, warningLines } from '../../format/columns.ts';

export const command = defineCommand({
  description: 'Check that a task could run now: the config, the store, the agent and its login',
  input: readyInput,
  positional: ['agent'],
  async run(input, { caller }) {
    const data = await checkReady(caller, input);
    const facts = labelled({
      agent: [data.agent, data.version].filter(Boolean).join(' '),
      login: data.auth === 'ok' ? 'found' : 'cannot be checked before a task runs',
      store: data.root,
    });
    return { data, text: `Ready.\n${facts}`, notes: warningLines(data.warnings) };
  },
});
