import { isAbsolute, relative, resolve } from 'node:path';
import * as z from 'zod';
import { BUILTINS } from '../agents/builtin.ts';
import { CAPABILITIES, type Capability, supportOf } from '../agents/capabilities.ts';
import { findAgent } from '../agents/registry.ts';
import type { ConfigScope } from '../config/file.ts';
import { valueAt } from '../config/keys.ts';
import { maskSecrets } from '../config/mask.ts';
import { agentEntry, agentName } from '../core/agent-entry.ts';
import { DispatchError } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { didYouMean } from '../core/text.ts';
import { isObject } from '../system/jsonc.ts';
import { isInside } from '../system/paths.ts';
import { dispatchHome } from '../system/project-paths.ts';
import { type Caller, callerConfig, callerPaths, workingFolder } from '../tasks/caller.ts';
import { defaultAgent, knownAgents, namedAgent } from '../tasks/spec/choose-agent.ts';
import { reportAgent, reportAgents } from './agent-report.ts';
import { configProblems, configScope, editSettings, type SettingChange } from './settings.ts';

export async function listAgents(caller: Caller, refresh?: boolean) {
  const { env } = caller;
  const config = callerConfig(caller);
  const reports = await reportAgents(knownAgents(config, env), dispatchHome(env), refresh);
  return {
    default: config.default ?? (await defaultAgent(config, env))?.name,
    agents: reports.map(({ models: _models, ...agent }) => agent),
    warnings: [...config.warnings, ...configProblems(config, env)],
  };
}

export async function showAgent(caller: Caller, name: string, refresh?: boolean) {
  const config = callerConfig(caller);
  const agent = namedAgent(name, config, caller.env);
  const all = Object.keys(CAPABILITIES) as Capability[];
  return {
    ...(await reportAgent(agent, dispatchHome(caller.env), refresh)),
    kind: agent.kind,
    tested: agent.builtin?.tested,
    capabilities: Object.fromEntries(all.map((capability) => [capability, supportOf(agent.capabilities, capability)])),
    config: maskSecrets(valueAt(config.agents, [name])),
  };
}

export const addAgentInput = z.strictObject({
  name: agentName.describe('What tasks will call it'),
  ...agentEntry.shape,
  scope: configScope.optional().describe('Whose config to change. Default: user'),
  force: z.boolean().optional().describe('Replace an entry of that name'),
});

/** A path typed in a terminal starts there, and one in a config does not. */
function storedCommand(caller: Caller, command: string, scope: ConfigScope): string {
  if (!command.includes('/') || isAbsolute(command) || command.startsWith('~/')) return command;
  const [path, { project }] = [resolve(workingFolder(caller), command), callerPaths(caller)];
  return scope === 'project' && isInside(project, path) ? `./${relative(project, path)}` : path;
}

export function addAgent(caller: Caller, given: z.input<typeof addAgentInput>): SettingChange {
  const { name, scope = 'user', force, ...entry } = parseInput(addAgentInput, given);
  if (/^https?:\/\//i.test(entry.command ?? '')) {
    entry.url = entry.command;
    delete entry.command;
  }
  if (entry.url) entry.kind ??= 'a2a';
  if (entry.command) entry.command = storedCommand(caller, entry.command, scope);
  const config = callerConfig(caller);
  const change = editSettings(caller, scope, ['agents', name], (settings) => {
    if (!force && valueAt(settings, ['agents', name])) {
      const hint = `Add --force to replace it, or change one field: dispatch config set agents.${name}.<field> <value>`;
      throw new DispatchError('invalid_state', `The ${scope}'s config already has the agent "${name}".`, hint);
    }
    // Refuses half an entry. One in a project may add to the user's.
    const whole = { ...(scope === 'project' ? config.agents[name] : {}), ...entry };
    findAgent(name, { ...config, agents: { [name]: whole } }, caller.env);
    return entry;
  });
  const added = knownAgents(callerConfig(caller), caller.env).find((agent) => agent.name === name);
  if (added && !added.program) change.warnings.push(`${added.command} was not found, or is not executable.`);
  return change;
}

export function removeAgent(caller: Caller, name: string, scope: ConfigScope = 'user'): SettingChange {
  return editSettings(caller, scope, ['agents', name], ({ agents }) => {
    if (valueAt(agents, [name]) !== undefined) return undefined;
    const near = didYouMean(name, isObject(agents) ? Object.keys(agents) : []);
    const hint = Object.hasOwn(BUILTINS, name)
      ? 'It is built in. To be rid of it, uninstall its program.'
      : `To look in the other config, add --scope ${scope === 'user' ? 'project' : 'user'}.`;
    throw new DispatchError('agent_not_found', `The ${scope}'s config has no agent "${name}".${near}`, hint);
  });
}
