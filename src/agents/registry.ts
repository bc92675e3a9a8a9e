import { delimiter, dirname, isAbsolute } from 'node:path';
import type { AgentEntry, AgentKind } from '../core/agent-entry.ts';
import { DispatchError } from '../core/errors.ts';
import { didYouMean } from '../core/text.ts';
import { findProgram, searchFolders, usualFolders } from '../system/locate.ts';
import type { Env } from '../system/project-paths.ts';
import { ACP_CAPABILITIES } from './acp/profile.ts';
import { BUILTINS, type Builtin } from './builtin.ts';
import { A2A_CAPABILITIES, type Capabilities, COMMAND_CAPABILITIES } from './capabilities.ts';
import type { Program } from './driver.ts';
import { agentEnvironment } from './environment.ts';

/** The part of the config that says which agents there are. */
export interface AgentSettings {
  agents: Readonly<Record<string, AgentEntry>>;
  agent_paths?: readonly string[];
  aliases?: object;
}

export interface Agent {
  name: string;
  kind: AgentKind;
  /** The agent's command, as the config or the built-in row names it. */
  command: string;
  description?: string;
  builtin?: Builtin;
  capabilities: Capabilities;
  /** The program to run. Unset if it is not installed. */
  program?: Program;
}

const own = <T>(table: Readonly<Record<string, T>>, name: string) =>
  Object.hasOwn(table, name) ? table[name] : undefined;

export function agentNames(settings: AgentSettings): string[] {
  return [...new Set([...Object.keys(BUILTINS), ...Object.keys(settings.agents)])];
}

function locate(name: string, command: string, entry: AgentEntry, extra: readonly string[], base: Env) {
  const env = agentEnvironment(base, entry.env);
  const onPath = searchFolders(env.PATH);
  const path = findProgram(command, [...onPath, ...extra]);
  if (!path) return undefined;
  // A program from npm starts with "env node", which a bare PATH lacks.
  const needed = [
    ...(isAbsolute(command) || onPath.includes(dirname(path)) ? [] : [dirname(path)]),
    ...(findProgram('node', onPath) ? [] : [dirname(process.execPath)]),
  ];
  env.PATH = [...onPath, ...needed].join(delimiter);
  return { name, command: path, args: entry.args ?? [], env };
}

function remoteAgent(name: string, { url, headers = {}, description, ...entry }: AgentEntry, base: Env): Agent {
  if (!url || entry.kind !== 'a2a' || entry.command || entry.args?.length) {
    const message = `The config's agent "${name}" mixes a remote agent and a program, or has no url.`;
    throw new DispatchError('config_error', message, 'A remote one is {"kind": "a2a", "url": "…"}, with no command.');
  }
  const program = { name, command: url, args: [], env: agentEnvironment(base, entry.env), remote: { headers } };
  return { name, kind: 'a2a', command: url, description, capabilities: A2A_CAPABILITIES, program };
}

export function findAgent(name: string, settings: AgentSettings, env: Env): Agent {
  const [entry, named] = [own(settings.agents, name), own(BUILTINS, name)];
  if (!entry && !named) {
    const names = [...agentNames(settings), ...Object.keys(settings.aliases ?? {})];
    const message = `There is no agent named "${name}".${didYouMean(name, names)}`;
    throw new DispatchError('agent_not_found', message, `Name one of: ${names.join(', ')}.`);
  }
  if (entry && (entry.kind === 'a2a' || entry.url || entry.headers)) return remoteAgent(name, entry, env);
  const kind = entry?.kind ?? named?.kind;
  // A second entry for a built-in program, such as one with another login, needs only its kind.
  const builtin = named?.kind === kind ? named : own(BUILTINS, kind ?? '');
  const command = entry?.command ?? builtin?.command;
  if (!kind || !command) {
    const message = `The config's agent "${name}" has no ${kind ? 'command' : 'kind'}.`;
    throw new DispatchError('config_error', message, 'Give it both, as in {"kind": "command", "command": "my-agent"}.');
  }
  const program = locate(name, command, entry ?? {}, settings.agent_paths ?? usualFolders(env), env);
  const capabilities = builtin?.capabilities ?? (kind === 'acp' ? ACP_CAPABILITIES : COMMAND_CAPABILITIES);
  return { name, kind, command, description: entry?.description, builtin, capabilities, program };
}

export function requireProgram(agent: Agent): Program {
  if (agent.program) return agent.program;
  const { name, command, builtin } = agent;
  const cause = isAbsolute(command) ? 'is not an executable file' : 'is not on PATH or in agent_paths';
  const install = builtin ? `Install it (${builtin.install}), or set` : 'Make it executable, or correct';
  const hint = `${install} agents.${name}.command in the config.`;
  throw new DispatchError('agent_not_installed', `The agent ${name} is not installed: ${command} ${cause}.`, hint);
}
