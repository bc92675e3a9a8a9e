import { basename } from 'node:path';
import type { Agent } from '../../agents/registry.ts';
import { type Config, loadConfig } from '../../config/load.ts';
import { isInHeader } from '../../config/secrets.ts';
import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import type { Alias } from '../../core/preset.ts';
import { FORMAT_VERSION, type Mode } from '../../core/task.ts';
import { oneLine } from '../../core/text.ts';
import { type Grant, newGrant } from '../../store/grant.ts';
import { newTaskId, type TaskRef } from '../../store/layout.ts';
import { resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { isSecret } from '../../system/secrets.ts';
import { readUserText } from '../../system/user-text.ts';
import { checkText } from '../arguments.ts';
import { type Caller, checkReach, pathsAt, workingFolder } from '../caller.ts';
import { findTask } from '../lifecycle/state.ts';
import { skillsForTask } from '../skills.ts';
import { attachmentText } from './attachments.ts';
import { chooseAgent, namedChoice } from './choose-agent.ts';
import type { RunInput } from './input.ts';
import { resolveOptions } from './options.ts';
import { bindToParent, checkCeiling, usualPermission } from './rights.ts';

/** A run with everything looked up, and nothing stored or started. */
export interface RunPlan {
  ref: TaskRef;
  grant: Grant;
  config: Config;
  agent: Agent;
  /** The task whose worker asks for it. */
  parent?: TaskRef;
}

export function promptOf({ prompt, from }: RunInput, cwd: string, caller: Caller): string {
  if (from === undefined) return checkText('prompt', prompt ?? '');
  if (prompt) throw new DispatchError('invalid_input', 'Both prompt and from were given.', 'Give one of them.');
  const path = checkReach(caller, resolveUserPath(cwd, from, userHome(caller.env)));
  const text = readUserText(path, LIMITS.promptBytes);
  if (text !== undefined) return checkText(`prompt in ${path}`, text);
  throw new DispatchError('invalid_input', `The file ${path} does not exist.`, 'Give an existing file as from.');
}

export function modeOf({ mode = 'auto', from = '' }: RunInput): Mode {
  if (mode !== 'auto') return mode;
  return basename(from).toLowerCase() === 'plan.md' ? 'plan' : 'direct';
}

/** The given one, or else the prompt's first line after any front matter. */
export function titleOf(prompt: string, title?: string): string {
  if (title?.trim()) return oneLine(title, 200);
  const line = /^(?:---\n(?:.*\n)*?---\n(?=\s*\S))?[\s#]*(.*)/.exec(prompt.slice(0, 8000))?.[1];
  return oneLine(line || prompt, 80);
}

const given = <T extends object>(value: T = {} as T) =>
  Object.fromEntries(Object.entries(value).filter(([, field]) => field !== undefined)) as T;

/** The call's arguments beat the alias's, except that tags and skills add up. */
function withAlias(input: RunInput, { prompt: _persona, description: _description, ...alias }: Alias): RunInput {
  const both = (a: string[] = [], b: string[] = []) => [...new Set([...a, ...b])];
  const options = { ...alias.options, ...given(input.options) };
  return {
    ...alias,
    ...given(input),
    options,
    tags: both(alias.tags, input.tags),
    skills: both(alias.skills, input.skills),
  };
}

export async function planRun(caller: Caller, call: RunInput): Promise<RunPlan> {
  const cwd = workingFolder(caller, call.cwd);
  const paths = pathsAt(caller, cwd);
  const config = loadConfig(paths, caller.env);
  const request = promptOf(call, cwd, caller);
  const { agent, alias } = await chooseAgent(call.agent, config, caller.env, call.dry_run);
  const input = withAlias(call, alias);
  const mode = modeOf(input);
  const permission = input.permission ?? usualPermission(caller, config);
  checkCeiling(caller, config, permission);
  // Starting a program is more than a caller under a lower ceiling may have done unasked.
  if (call.options?.mcp_config) checkCeiling(caller, config, 'auto', 'An mcp_config');
  if (call.verify) checkCeiling(caller, config, 'auto', 'A verify command');
  for (const name of input.fallback ?? []) namedChoice(name, config, caller.env, false, agent.name);
  const after = [...new Set((input.after ?? []).map((id) => findTask(caller, id).id))];
  const { options, mcp_config_digest } = await resolveOptions(caller, cwd, permission, input.options ?? {});
  const prompt = checkText('prompt', [request, ...(options.attachments ?? []).map(attachmentText)].join('\n\n'));
  const skills = await skillsForTask(caller, cwd, input.skills ?? []);
  const briefs = skills.map(({ name, folder, body }) => renderPrompt('worker/skill', { name, folder, body }));
  const variables = Object.entries(input.env ?? {}).map(([name, value]) => [
    name,
    isSecret(name, value) || isInHeader(name, config.agents) ? null : value,
  ]);

  const ref = { id: newTaskId(), home: paths.home, root: paths.root };
  const grant = newGrant({
    format_version: FORMAT_VERSION,
    task_id: ref.id,
    title: titleOf(request, input.title),
    tags: input.tags ?? [],
    agent: agent.name,
    model: input.model,
    mode,
    permission,
    cwd,
    project: paths.project,
    root: paths.root,
    timeout_seconds: input.timeout_seconds,
    options,
    mcp_config_digest,
    instructions: [alias.prompt, ...briefs].filter(Boolean).join('\n\n') || undefined,
    read_dirs: skills.map(({ folder }) => folder),
    env: input.env && Object.fromEntries(variables),
    agent_args: input.agent_args,
    session: options.session_id ? { id: options.session_id, adopted: true } : undefined,
    verify: input.verify,
    fallback: input.fallback,
    after: after.length ? after : undefined,
    awaiting: after,
    max_depth: config.max_depth,
    status: 'queued',
    discussing: mode === 'discuss' || undefined,
    inbox: [{ id: 0, kind: 'prompt', text: prompt }],
  });
  const parent = bindToParent(caller, config, grant)?.ref;
  // A task that comes after others starts from what they leave.
  const startsNow = !after.length && !call.dry_run;
  if (input.worktree) await (await import('../worktree.ts')).planWorktree(grant, ref, caller.env, startsNow);
  return { ref, grant, config, agent, parent };
}
