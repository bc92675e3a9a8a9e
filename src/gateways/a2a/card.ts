import { AgentCard } from '@a2a-js/sdk';
import { oneLine } from '../../core/text.ts';
import { DESCRIPTION_BYTES, reportAgents } from '../../setup/agent-report.ts';
import { packageVersion } from '../../system/package.ts';
import { dispatchHome } from '../../system/project-paths.ts';
import { type Caller, callerConfig } from '../../tasks/caller.ts';
import { knownAgents } from '../../tasks/spec/choose-agent.ts';

export const VERSIONS = ['1.0', '0.3'];

interface Skill {
  id: string;
  name: string;
  description: string;
  tags: string[];
}

/** The agents that are ready, and the aliases that lead to one. */
export async function readySkills(caller: Caller): Promise<Skill[]> {
  const { env, only } = caller;
  const config = callerConfig(caller);
  const agents = knownAgents(config, env).filter(
    ({ name, program }) => program && (only?.agents.includes(name) ?? true),
  );
  // A remote agent is not asked: two servers that list each other would ask without end.
  const local = agents.filter(({ kind }) => kind !== 'a2a');
  const reports = await reportAgents(local, dispatchHome(env));
  const ready = agents.filter(
    ({ name }) => !reports.some((report) => report.name === name && (report.auth === 'missing' || report.problem)),
  );
  const aliases = Object.entries(config.aliases).filter(([, { agent }]) =>
    ready.some(({ name }) => name === (agent ?? name)),
  );
  const skill = (name: string, kind: string, description = `The ${kind} ${name}`): [string, Skill] => [
    name,
    { id: name, name, description: oneLine(description, DESCRIPTION_BYTES), tags: [kind] },
  ];
  const skills = new Map([
    ...ready.map(({ name, description }) => skill(name, 'agent', description)),
    ...aliases.map(([name, { description }]) => skill(name, 'alias', description)),
  ]);
  return [...skills.values()].filter(({ id }) => id === (only?.name ?? id));
}

export function agentCard({ only }: Caller, url: string, skills: readonly Skill[]): AgentCard {
  const choice = only ? '' : ' To choose one, give the id of a skill as "agent" in the metadata of a message.';
  return AgentCard.fromJSON({
    name: only?.name ?? 'dispatch',
    description: `Hands work to coding agents as durable tasks.${choice}`,
    version: packageVersion(),
    supportedInterfaces: VERSIONS.map((protocolVersion) => ({ url, protocolBinding: 'JSONRPC', protocolVersion })),
    capabilities: { streaming: true, pushNotifications: false },
    securitySchemes: { bearer: { httpAuthSecurityScheme: { scheme: 'Bearer' } } },
    securityRequirements: [{ schemes: { bearer: { list: [] } } }],
    defaultInputModes: ['text/plain', 'application/json'],
    defaultOutputModes: ['text/plain'],
    skills,
  });
}
