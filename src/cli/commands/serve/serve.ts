import * as z from 'zod';
import { heldToAgent } from '../../../tasks/spec/choose-agent.ts';
import { defineCommand } from '../../command.ts';
import { warningLines } from '../../format/columns.ts';
import { DEFAULT_PORT, startServing } from '../../serving.ts';

export const command = defineCommand({
  description: 'Serve MCP and A2A over HTTP, to callers that have the token',
  input: z.strictObject({
    host: z.string().default('127.0.0.1').describe('The address to listen on. Default: 127.0.0.1'),
    port: z.int().min(0).max(65_535).default(DEFAULT_PORT).describe(`0 picks a free one. Default: ${DEFAULT_PORT}`),
    dirs: z.array(z.string().min(1)).optional().describe('A directory that callers may work in, beside this one'),
    allow_hosts: z.array(z.string()).optional().describe('A name by which clients reach this machine'),
    agent: z.string().min(1).optional().describe('Serve this agent or alias, and no other'),
  }),
  async run({ agent, ...input }, { caller }) {
    const { origin, port, dirs, tokenFile, warnings } = await startServing(await heldToAgent(caller, agent), input);
    const url = `${origin}/mcp`;
    return {
      data: { url, port, pid: process.pid, dirs, token_file: tokenFile, warnings },
      text: `Serving MCP at ${url}`,
      notes: [
        `The bearer token is in ${tokenFile ?? 'DISPATCH_TOKEN'}`,
        `A2A clients use ${origin}`,
        'For the board, run: dispatch board',
        `Callers may work under ${dirs.join(', ')}`,
        ...warningLines(warnings),
      ],
    };
  },
});
