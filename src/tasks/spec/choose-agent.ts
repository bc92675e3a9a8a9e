import { detect, keptDetection } from '../../agents/detect.ts';
import { type Agent, agentNames, findAgent, requireProgram } from '../../agents/registry.ts';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import type { Alias } from '../../core/preset.ts';
import { dispatchHome, type Env } from '../../system/project-paths.ts';
import { type Caller, callerConfig } from '../caller.ts';

/** The agent of this name, whether or not it is installed. */
export function namedAgent(name: string, config: Config, env: Env): Agent {
  if (
    Object.hasOwn({ ...config.withheld.agents, ...config.withheld.aliases }, name) &&
    !agentNames(config).includes(name)
  ) {
    const message = `The agent "${name}" comes from the project's config, which is not trusted.`;
    throw new DispatchError(
      'config_error',
      message,
      'Have the user read .dispatch/config.json and run: dispatch trust',
    );
  }
  return findAgent(name, config, env);
}

/** Every agent whose entry is whole. */
export function knownAgents(config: Config, env: Env): Agent[] {
  return agentNames(config).flatMap((name) => {
    try {
      return [findAgent(name, config, env)];
    } catch {
      return [];
    }
  });
}

/** An agent, with what an alias adds to it. */
export interface AgentChoice {
  agent: Agent;
  alias: Alias;
}

/** The alias of this name. An alias that has the name of an agent is for that agent, unless it names another. */
function aliasNamed(name: string, config: Config): Alias | undefined {
  const alias = Object.hasOwn(config.aliases, name) ? config.aliases[name] : undefined;
  return alias && agentNames(config).includes(name) ? { agent: name, ...alias } : alias;
}

/** The alias or else the agent of this name. `usual` is the agent for an alias that names none. */
export function namedChoice(name: string, config: Config, env: Env, agentsOnly = false, usual?: string): AgentChoice {
  const alias = agentsOnly ? undefined : aliasNamed(name, config);
  return { agent: namedAgent(alias ? (alias.agent ?? usual ?? name) : name, config, env), alias: alias ?? {} };
}

/** The first agent that is installed and not known to lack a login. With `quietly`, no program is started to see. */
async function firstReady(config: Config, env: Env, quietly: boolean): Promise<Agent | undefined> {
  const installed = knownAgents(config, env).filter(({ program }) => program);
  if (installed.length < 2) return installed[0];
  const home = dispatchHome(env);
  for (const agent of installed) {
    const found = quietly ? keptDetection(agent, home) : await detect(agent, requireProgram(agent), home);
    if (found?.auth !== 'missing' && !found?.problem) return agent;
  }
  return installed[0];
}

/** The agent of the config's default, or else the first that is ready. */
export async function defaultAgent(config: Config, env: Env, quietly = false): Promise<Agent | undefined> {
  const alias = config.default ? aliasNamed(config.default, config) : undefined;
  const name = alias ? alias.agent : config.default;
  return name ? namedAgent(name, config, env) : firstReady(config, env, quietly);
}

export function noAgentInstalled(config: Config, env: Env): DispatchError {
  const commands = knownAgents(config, env).flatMap(({ builtin }) => builtin?.install ?? []);
  const hint = `Install one, for example: ${commands.slice(0, 3).join(', or ')}`;
  return new DispatchError('agent_not_installed', 'No coding agent is installed.', hint);
}

/** The agent for a run that names this agent or alias, or none. */
export async function chooseAgent(
  name: string | undefined,
  config: Config,
  env: Env,
  quietly = false,
): Promise<AgentChoice> {
  const wanted = name || config.default;
  const alias = wanted ? aliasNamed(wanted, config) : {};
  if (wanted && (!alias || alias.agent)) return namedChoice(wanted, config, env);
  const agent = await defaultAgent(config, env, quietly);
  if (!agent) throw noAgentInstalled(config, env);
  return { agent, alias: alias ?? {} };
}

/** A caller that can use one agent or alias and no other. Without a name, the caller as it is. */
export async function heldToAgent(caller: Caller, name?: string): Promise<Caller> {
  if (name === undefined) return caller;
  const config = callerConfig(caller);
  const { agent, alias } = await chooseAgent(name, config, caller.env);
  const fallbacks = (alias.fallback ?? []).map(
    (next) => namedChoice(next, config, caller.env, false, agent.name).agent,
  );
  return { ...caller, only: { name, agents: [agent, ...fallbacks].map((each) => each.name) } };
}
