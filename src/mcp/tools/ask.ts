import * as z from 'zod';
import { oneLine } from '../../core/text.ts';
import { DESCRIPTION_BYTES } from '../../setup/agent-report.ts';
import { runTask } from '../../tasks/actions/run.ts';
import { DEFAULT_WAIT_SECONDS, waitSeconds } from '../../tasks/arguments.ts';
import { type Caller, callerConfig } from '../../tasks/caller.ts';
import { defineTool, SETS_WORK_GOING, type Tool } from '../tool.ts';

export const ASK_PREFIX = 'ask_';

const input = z.strictObject({
  prompt: z.string().describe('The whole request. It sees nothing of your conversation.'),
  cwd: z.string().optional(),
  wait_seconds: waitSeconds.describe(`Default ${DEFAULT_WAIT_SECONDS}`),
});

export const askTool = (agent: string, description: string): Tool =>
  defineTool({
    name: `${ASK_PREFIX}${agent}`,
    description: oneLine(description, DESCRIPTION_BYTES),
    annotations: SETS_WORK_GOING,
    input,
    waitsByDefault: true,
    call: (caller, { wait_seconds = DEFAULT_WAIT_SECONDS, ...rest }) =>
      runTask(caller, { ...rest, agent, wait_seconds }),
  });

/** A tool for each agent and alias that the config now describes. An alias comes before an agent, as in a run. */
export function askTools(caller: Caller): Tool[] {
  const { agents, aliases } = callerConfig(caller);
  const described = [...Object.entries(agents), ...Object.entries(aliases)].flatMap(([name, { description }]) =>
    description?.trim() && name === (caller.only?.name ?? name) ? [[name, description] as const] : [],
  );
  return [...new Map(described)].map(([name, description]) => askTool(name, description));
}
