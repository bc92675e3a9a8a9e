import * as z from 'zod';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: 'Serve MCP on standard input and output',
  input: z.strictObject({}),
  subcommands: {
    setup: () => import('../setup/mcp-setup.ts'),
    list: async () => ({ command: (await import('../setup/mcp-servers.ts')).list }),
    add: async () => ({ command: (await import('../setup/mcp-servers.ts')).add }),
    remove: async () => ({ command: (await import('../setup/mcp-servers.ts')).remove }),
  },
  async run(_input, { caller }) {
    await (await import('../../../mcp/stdio.ts')).serveOnStdio(caller);
    return undefined;
  },
});
