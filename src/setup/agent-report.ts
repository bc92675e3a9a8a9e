import { type Detection, detect, isOlder } from '../agents/detect.ts';
import type { Agent } from '../agents/registry.ts';
import { oneLine } from '../core/text.ts';

export const DESCRIPTION_BYTES = 1000;

export interface AgentReport extends Partial<Detection> {
  name: string;
  installed: boolean;
  path?: string;
  /** The tested version, where the installed one is older. */
  older_than_tested?: string;
  /** The agent's profile follows its manual, and has not passed the shared suite. */
  unverified?: true;
  description?: string;
  /** What to do about an agent that is not ready. */
  hint?: string;
}

/** All that is known of an agent. No model is called. */
export async function reportAgent(agent: Agent, home: string, refresh?: boolean): Promise<AgentReport> {
  const { name, program, builtin } = agent;
  const unverified = (builtin && !builtin.tested) || undefined;
  const description = agent.description && oneLine(agent.description, DESCRIPTION_BYTES);
  if (!program) {
    const own = builtin?.command === agent.command;
    const hint = own ? builtin?.install : `${agent.command} was not found. Correct agents.${name}.command.`;
    return { name, installed: false, unverified, description, hint };
  }
  const found = await detect(agent, program, home, refresh);
  const tested = builtin?.tested;
  const older_than_tested = found.version && tested && isOlder(found.version, tested) ? tested : undefined;
  const hint = found.auth === 'missing' ? builtin?.login : undefined;
  return { name, installed: true, path: program.command, older_than_tested, unverified, description, hint, ...found };
}

/** Probes all agents in parallel. */
export const reportAgents = (agents: readonly Agent[], home: string, refresh?: boolean): Promise<AgentReport[]> =>
  Promise.all(agents.map((agent) => reportAgent(agent, home, refresh)));
