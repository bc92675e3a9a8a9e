// Which tasks have their commands confined, and the refusal of one that must have a sandbox and cannot.
import { basename, join } from 'node:path';
import type { ShellRoute } from '../../agents/driver.ts';
import { loadDriver } from '../../agents/drivers.ts';
import type { Agent } from '../../agents/registry.ts';
import type { Config } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import {
  findSafeProgram,
  findSandbox,
  type NoSandbox,
  probeSandbox,
  type SandboxPrograms,
  TURNED_OFF,
} from '../../sandbox/availability.ts';
import { WRAPPER_FOLDER } from '../../sandbox/redirection.ts';
import { type Grant, rightsOf } from '../../store/grant.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { findProgram } from '../../system/locate.ts';
import { realTarget, resolveUserPath } from '../../system/paths.ts';
import { type Env, userHome } from '../../system/project-paths.ts';

/** The script through which a task's commands pass. */
export interface Wrapper {
  path: string;
  /** The shell that it stands in for. */
  shell: string;
  programs: { bash: string; tee: string; tail: string };
}

export const workspaceOf = ({ cwd, options }: Grant): string[] => [cwd, ...(options.add_dirs ?? [])];

/** The folders of `sandbox_write`. A relative one lies in the task's folder. */
export const widenedFolders = ({ cwd }: Grant, { sandbox_write }: Config, env: Env): string[] =>
  sandbox_write.map((folder) => realTarget(resolveUserPath(cwd, folder, userHome(env))));

const writableBy = (grant: Grant, config: Config, env: Env) => [
  ...workspaceOf(grant),
  ...widenedFolders(grant, config, env),
];

/** Under `ask` each command is approved, and under `danger` none is held back. */
export const wantsSandbox = (grant: Grant): boolean => rightsOf(grant) === 'auto' || rightsOf(grant) === 'read_only';

export const sandboxFor = (grant: Grant, config: Config, env: Env): SandboxPrograms | NoSandbox =>
  config.sandbox === 'off' ? TURNED_OFF : findSandbox(env, writableBy(grant, config, env));

/**
 * The wrapper for a task whose commands may be confined. An agent with a hook gets one even without a sandbox, since
 * the redirection is also what makes it ask about every command.
 */
export function wrapperFor(
  route: ShellRoute | undefined,
  grant: Grant,
  ref: TaskRef,
  config: Config,
  env: Env,
): Wrapper | undefined {
  if (!route || !wantsSandbox(grant) || (!route.hook && 'cause' in sandboxFor(grant, config, env))) return undefined;
  const writable = writableBy(grant, config, env);
  const find = (name: string) => findSafeProgram(name, env, writable) ?? findProgram(name, ['/usr/bin', '/bin']);
  const [bash, tee, tail] = ['bash', 'tee', 'tail'].map(find);
  if (!bash || !tee || !tail) return undefined;
  // An agent tells the kind of a shell by its name.
  const shell = (route.usesLoginShell && basename(env.SHELL ?? '') === 'zsh' && find('zsh')) || bash;
  return {
    path: join(runtimeFolder(ref.home, ref.id), WRAPPER_FOLDER, basename(shell)),
    shell,
    programs: { bash, tee, tail },
  };
}

export const cannotConfine = (agent: string): NoSandbox => ({
  cause: `dispatch cannot confine the commands of ${agent}`,
  hint: 'Use claude, codex, pi, gemini, qwen, opencode or copilot.',
});

export function sandboxRequired({ cause, hint }: NoSandbox, setting: 'sandbox' | 'sandbox_verify'): DispatchError {
  const message = `The setting ${setting} requires a sandbox, and there is none: ${cause}.`;
  return new DispatchError('unsupported', message, `${hint}\nOr do without: dispatch config unset ${setting}`);
}

/** Refuses a task that the settings let run only in a sandbox, where it would have none. */
export async function checkSandbox(agent: Agent, grant: Grant, config: Config, env: Env): Promise<void> {
  const forCommands = config.sandbox === 'require' && wantsSandbox(grant);
  const forVerify = config.sandbox_verify && grant.verify !== undefined;
  if (!forCommands && !forVerify) return;
  if (forCommands && !(await loadDriver(agent)).shell) throw sandboxRequired(cannotConfine(agent.name), 'sandbox');
  const missing = await probeSandbox(sandboxFor(grant, config, env));
  if (missing) throw sandboxRequired(missing, forCommands ? 'sandbox' : 'sandbox_verify');
}
