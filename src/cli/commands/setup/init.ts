import * as z from 'zod';
import { initProject } from '../../../setup/init.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: 'Give the project a .dispatch folder and an empty config',
  input: z.strictObject({}),
  async run(_input, { caller }) {
    const data = initProject(caller);
    const text = data.created.map((path) => `Created ${path}`).join('\n') || `${data.root} is already set up.`;
    return {
      data,
      text,
      notes: ['To check your agent: dispatch ready', 'To register with a host: dispatch mcp setup'],
    };
  },
});
