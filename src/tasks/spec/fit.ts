import { type Capability, meaningOf, type Support, supportOf } from '../../agents/capabilities.ts';
import { type Detection, keptDetection } from '../../agents/detect.ts';
import { type Agent, requireProgram } from '../../agents/registry.ts';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { type Grant, rightsOf } from '../../store/grant.ts';
import { dispatchHome, type Env } from '../../system/project-paths.ts';
import { imagesAmong } from './attachments.ts';
import { knownAgents } from './choose-agent.ts';
import { leftOutOptions } from './spec.ts';

/** What a task asks of its agent. */
function needsOf(grant: Grant): Capability[] {
  const { options, permission } = grant;
  const replaces = options.system_prompt_mode === 'replace';
  const needs: Partial<Record<Capability, unknown>> = {
    read_only: rightsOf(grant) === 'read_only',
    approvals: permission === 'ask',
    fork: grant.forked_from,
    session_id: grant.session?.adopted,
    ephemeral: options.ephemeral,
    model: grant.model,
    effort: options.effort,
    max_turns: options.max_turns,
    max_budget_usd: options.max_budget_usd,
    system_prompt: options.system_prompt && !replaces,
    replace_system_prompt: replaces,
    output_schema: options.output_schema,
    images: imagesAmong(options.attachments).length,
    add_dirs: options.add_dirs?.length,
    allow: options.allow?.length,
    allowed_tools: options.allowed_tools,
    disallowed_tools: options.disallowed_tools?.length,
    mcp_config: options.mcp_config,
  };
  return (Object.keys(needs) as Capability[]).filter((capability) => needs[capability]);
}

/** How an agent meets each thing that a task asks of it. */
export function fitOf(agent: Agent, grant: Grant): [Capability, Support][] {
  return needsOf(grant).map((capability) => [capability, supportOf(agent.capabilities, capability)]);
}

/**
 * Refuses an agent that is not installed or cannot do what is asked. Returns a warning for all that is emulated or left
 * out.
 */
export function checkFit(agent: Agent, grant: Grant): string[] {
  if (requireProgram(agent).remote && (grant.worktree || grant.mode === 'plan' || grant.agent_args?.length)) {
    const message = `${agent.name} is remote, so it cannot use a worktree, a plan file or a program's arguments.`;
    throw new DispatchError('unsupported', message, 'Use another agent, or do without.');
  }
  const fit = fitOf(agent, grant);
  const lacking = fit.filter(([, support]) => support === 'unsupported').map(([capability]) => capability);
  if (lacking.length) {
    const message = `${agent.name} cannot ${lacking.map((capability) => meaningOf(capability).what).join(', or ')}.`;
    const hint = `Use another agent, or do without ${lacking.join(' and ')}.`;
    throw new DispatchError('unsupported', message, hint);
  }
  const emulations = fit
    .filter(([, support]) => support === 'emulated')
    .map(([capability]) => `${capability} is emulated for ${agent.name}: ${meaningOf(capability).emulation}.`);
  return [...emulations, ...leftOutOptions(grant)];
}

/** Adds to a hint the installed agents that are not known to be broken or logged out. */
export function offerAgents(hint: string, known: readonly (readonly [Agent, Detection | undefined])[]): string {
  const ready = known.filter(([{ program }, said]) => program && said?.auth !== 'missing' && !said?.problem);
  return ready.length ? `${hint} Or name an agent that is ready: ${ready.map(([{ name }]) => name).join(', ')}.` : hint;
}

/** As `checkFit`, but a task whose agent is missing may start if it has a fallback. Its runner hands it over. */
export function checkStart(agent: Agent, grant: Grant, config: Config, env: Env): string[] {
  if (!agent.program && grant.fallback.length) return [];
  try {
    return checkFit(agent, grant);
  } catch (error) {
    if (agent.program || !(error instanceof DispatchError)) throw error;
    const known = knownAgents(config, env).map((other) => [other, keptDetection(other, dispatchHome(env))] as const);
    throw new DispatchError(error.code, error.message, offerAgents(error.hint, known));
  }
}
