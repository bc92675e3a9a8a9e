import { type Detection, keptDetection } from '../../agents/detect.ts';
import type { Agent } from '../../agents/registry.ts';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import type { EventOf } from '../../core/events.ts';
import { lesserPermission, type Permission } from '../../core/permission.ts';
import type { Grant } from '../../store/grant.ts';
import { dispatchHome, type Env } from '../../system/project-paths.ts';
import { type AgentChoice, knownAgents } from './choose-agent.ts';
import { checkFit } from './fit.ts';

type SettingChanges = Pick<EventOf<'status'>, 'agent' | 'model' | 'permission'>;

/** The prompt of the worker's alias, unless the task has it already. */
export function newPersona({ instructions }: Grant, choice?: AgentChoice): string | undefined {
  const persona = choice?.alias.prompt;
  return persona && !instructions?.includes(persona) ? persona : undefined;
}

/**
 * Changes a task's agent, model or permission, and says what changed. Another agent has other models and none of the
 * conversation. What was approved under one permission does not hold under another. An alias never raises it.
 */
export function changeSettings(
  grant: Grant,
  choice: AgentChoice | undefined,
  given: { model?: string; permission?: Permission },
): SettingChanges {
  const differs = <T>(wanted: T | undefined, now: T | undefined) => (wanted === now ? undefined : wanted);
  const agent = differs(choice?.agent.name, grant.agent);
  const wantedModel = given.model ?? choice?.alias.model;
  const model = agent ? (wantedModel ?? null) : differs(wantedModel, grant.model);
  const lowered = lesserPermission(grant.permission, choice?.alias.permission ?? grant.permission);
  const permission = differs(given.permission ?? lowered, grant.permission);
  if (agent) [grant.agent, grant.session, grant.agent_args] = [agent, undefined, undefined];
  if (model !== undefined) grant.model = model ?? undefined;
  if (permission) [grant.permission, grant.approved] = [permission, { once: [], always: [] }];
  const persona = newPersona(grant, choice);
  if (persona) grant.instructions = [persona, grant.instructions].filter(Boolean).join('\n\n');
  return { agent, model, permission };
}

/** A hint, with the installed agents of which nothing worse is known. `known` has what each said of itself. */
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
