import { join } from 'node:path';
import { type Capability, supportOf } from '../../agents/capabilities.ts';
import type { ConversationSettings, Program } from '../../agents/driver.ts';
import { type Agent, requireProgram } from '../../agents/registry.ts';
import { type Grant, rightsOf } from '../../store/grant.ts';
import { runtimeFolder, type TaskRef, taskFolder } from '../../store/layout.ts';
import { isInside } from '../../system/paths.ts';
import { RUN_MARK } from '../../system/processes.ts';
import type { Env } from '../../system/project-paths.ts';
import { remaining } from '../lifecycle/limits.ts';
import { grantedServers } from './mcp-config.ts';
import { optionsInForce } from './spec.ts';

const stateFolder = (home: string, id: string, agent: string): string =>
  join(runtimeFolder(home, id), `agent-${agent}`);

/** Gives a program the runner's mark, so that it is ended with the rest of the run. */
export const marked = (program: Program, env: Env): Program => ({
  ...program,
  env: { ...program.env, [RUN_MARK]: env[RUN_MARK] ?? '' },
});

/** The run's own variables, and those that describe its task. A secret is not stored, and comes from `env`. */
export function taskVariables(grant: Grant, ref: TaskRef, env: Env): Record<string, string> {
  const own = Object.entries(grant.env ?? {}).flatMap(([name, stored]) => {
    const value = stored ?? env[name];
    return value === undefined ? [] : [[name, value]];
  });
  const port = grant.worktree?.port;
  const marks = { DISPATCH_TASK_ID: ref.id, DISPATCH_TASK_DIR: taskFolder(ref) };
  return { ...Object.fromEntries(own), ...marks, ...(port && { DISPATCH_PORT: String(port) }) };
}

/** The agent's program with the run's own arguments and variables. */
export function programFor(agent: Agent, grant: Grant, ref: TaskRef, env: Env): Program {
  const program = marked(requireProgram(agent), env);
  return {
    ...program,
    args: [...program.args, ...(grant.agent_args ?? [])],
    env: { ...program.env, ...taskVariables(grant, ref, env) },
  };
}

/** The worker's standing instructions: those of dispatch, the alias's, the skills and the caller's. */
export function instructionsOf(agent: Agent, { instructions, options }: Grant, general: string): string {
  const appended = options.system_prompt_mode === 'replace' ? undefined : options.system_prompt;
  const hasTool = agent.kind !== 'a2a' && supportOf(agent.capabilities, 'ask_user') === 'supported';
  return [hasTool && general, instructions, appended].filter(Boolean).join('\n\n');
}

/** What a driver is told. It gets only what its agent does by itself; the runner emulates the rest. */
export function conversationSettings(
  agent: Agent,
  grant: Grant,
  ref: TaskRef,
  program: Program,
  {
    model,
    instructions,
    wrapper,
    project,
  }: Pick<ConversationSettings, 'model' | 'instructions' | 'wrapper' | 'project'>,
): ConversationSettings {
  const options = optionsInForce(grant);
  const left = remaining(grant);
  const native = <T>(capability: Capability, value: T) =>
    supportOf(agent.capabilities, capability) === 'supported' ? value : undefined;
  const session = native('resume', grant.session);
  const planFolder = grant.mode === 'plan' && !isInside(grant.cwd, taskFolder(ref)) ? [taskFolder(ref)] : [];
  const worktreeTop = grant.worktree && grant.worktree.path !== grant.cwd ? [grant.worktree.path] : [];
  return {
    program,
    cwd: grant.cwd,
    permission: rightsOf(grant),
    model,
    session: session && {
      id: session.id,
      totals: session.totals,
      forkFrom: session.of_task && stateFolder(ref.home, session.of_task, agent.name),
    },
    instructions: native('system_prompt', instructions) ?? '',
    stateDir: stateFolder(ref.home, ref.id, agent.name),
    extraDirs: [...(options.add_dirs ?? []), ...planFolder],
    readDirs: [...(grant.read_dirs ?? []), ...worktreeTop],
    wrapper,
    project,
    options: {
      effort: options.effort,
      maxTurns: native('max_turns', left.turns),
      maxBudgetUsd: native('max_budget_usd', left.usd),
      systemPrompt: options.system_prompt_mode === 'replace' ? options.system_prompt : undefined,
      allowedTools: options.allowed_tools,
      disallowedTools: options.disallowed_tools,
      mcpServers: grantedServers(grant, program.env),
      ephemeral: options.ephemeral,
    },
  };
}
