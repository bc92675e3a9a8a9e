import * as z from 'zod';
import { heldToAgent } from '../../../tasks/spec/choose-agent.ts';
import { defineCommand } from '../../command.ts';

export const command = defineCommand({
  description: 'Be an ACP agent for an editor, on standard input and output',
  input: z.strictObject({ agent: z.string().min(1).optional().describe('The agent or alias that does the work') }),
  async run({ agent }, { caller }) {
    const { serveAcp } = await import('../../../gateways/acp/agent.ts');
    await serveAcp(await heldToAgent(caller, agent));
    return undefined;
  },
});
