import { basename } from 'node:path';
import type { Agent } from '../../agents/registry.ts';
import { type Config, loadConfig } from '../../config/load.ts';
import { isInHeader } from '../../config/secrets.ts';
import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { type Alias, keptArguments } from '../../core/preset.ts';
import type { Mode } from '../../core/task.ts';
import { oneLine } from '../../core/text.ts';
import type { Grant, ProgressSeed, TaskSpec } from '../../store/grant.ts';
import { newTaskId, type TaskRef } from '../../store/layout.ts';
import { resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { isSecret } from '../../system/secrets.ts';
import { readUserText } from '../../system/user-text.ts';
import { checkText } from '../arguments.ts';
import { type Caller, checkReach, pathsAt } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { skillsForTask } from '../skills.ts';
import { attachmentText } from './attachments.ts';
import { chooseAgent, namedChoice } from './choose-agent.ts';
import type { RunInput } from './input.ts';
import { resolveOptions } from './options.ts';
import { awaitedOwner, originOf, placeOf, wantsWorktree } from './place.ts';
import { bindToParent, checkCeiling, usualPermission } from './rights.ts';
import { buildGrant } from './spec.ts';
import { aimAtWorktree } from './update.ts';

/** A run with everything looked up, and nothing stored or started. */
export interface RunPlan {
  ref: TaskRef;
  grant: Grant;
  config: Config;
  /** Absent where the agent is looked up on another machine. */
  agent?: Agent;
  /** The task whose worker asks for the run. */
  parent?: TaskRef;
  warnings?: string[];
}

function promptOf({ prompt, from }: RunInput, cwd: string, caller: Caller): string {
  if (from === undefined) return checkText('prompt', prompt ?? '');
  if (prompt) throw new DispatchError('invalid_input', 'Both prompt and from were given.', 'Give one of them.');
  const path = checkReach(caller, resolveUserPath(cwd, from, userHome(caller.env)));
  const text = readUserText(path, LIMITS.promptBytes);
  if (text !== undefined) return checkText(`prompt in ${path}`, text);
  throw new DispatchError('invalid_input', `The file ${path} does not exist.`, 'Give an existing file as from.');
}

function modeOf({ mode = 'auto', from = '' }: RunInput): Mode {
  if (mode !== 'auto') return mode;
  return basename(from).toLowerCase() === 'plan.md' ? 'plan' : 'direct';
}

/** A task's title: the given one, or else the prompt's first line after any front matter. */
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

/** What the names in a call stand for, on the machine that runs the task. */
interface Resolution {
  /** The call, with its alias applied. */
  input: RunInput;
  /** The agent, or only its name. */
  agent: Agent | string;
  instructions?: string;
  read_dirs?: string[];
  progress?: ProgressSeed;
}

export type Resolve = (caller: Caller, call: RunInput, cwd: string, config: Config) => Promise<Resolution>;

/** Looks up a call's agent, alias, fallbacks and skills on this machine. */
export const resolveHere: Resolve = async (caller, call, cwd, config) => {
  const { agent, alias } = await chooseAgent(call.agent, config, caller.env, call.dry_run);
  const input = withAlias(call, alias);
  for (const name of input.fallback ?? []) namedChoice(name, config, caller.env, false, agent.name);
  const skills = await skillsForTask(caller, cwd, input.skills ?? []);
  const briefs = skills.map(({ name, folder, body }) => renderPrompt('worker/skill', { name, folder, body }));
  const instructions = [alias.prompt, ...briefs].filter(Boolean).join('\n\n') || undefined;
  const progress = { discussing: modeOf(input) === 'discuss' || undefined };
  return { input, agent, instructions, read_dirs: skills.map(({ folder }) => folder), progress };
};

/** A run's variables as they are stored: a secret has its name and no value. */
function storedVariables({ env }: RunInput, { agents }: Config): TaskSpec['env'] {
  const isKey = (name: string, value: string) => isSecret(name, value) || isInHeader(name, agents);
  return (
    env && Object.fromEntries(Object.entries(env).map(([name, value]) => [name, isKey(name, value) ? null : value]))
  );
}

/** Checks a call against its caller's rights, and makes the grant of its task. Nothing is stored or started. */
export async function planRun(caller: Caller, call: RunInput, resolve: Resolve, id?: string): Promise<RunPlan> {
  const place = placeOf(caller, call.cwd);
  const { cwd, existing } = place;
  const { home, project, root } = pathsAt(caller, cwd);
  const config = loadConfig({ home, project, root }, caller.env);
  const request = promptOf(call, existing, caller);
  const { input, agent, instructions, read_dirs, progress } = await resolve(caller, call, existing, config);
  const permission = input.permission ?? usualPermission(caller, config);
  checkCeiling(caller, config, permission);
  // Starting a program is more than a caller under a lower ceiling may have done unasked.
  if (call.options?.mcp_config) checkCeiling(caller, config, 'auto', 'An mcp_config');
  if (call.verify) checkCeiling(caller, config, 'auto', 'A verify command');
  const named = [...(input.after ?? []).map((earlier) => findTask(caller, earlier).id), ...awaitedOwner(place)];
  // A task that comes after others starts from what they leave. A pool gets its files through git, large ones too.
  const isLater = named.length > 0 || Boolean(call.dry_run);
  const origin =
    wantsWorktree(call, input) && (await originOf(caller, input, place, isLater, typeof agent === 'string'));
  const base = origin ? origin.base_task : undefined;
  const after = [...new Set([...named, ...(base ? [base] : [])])];
  const { options, mcp_config_digest } = await resolveOptions(caller, existing, permission, input.options ?? {});
  const prompt = checkText('prompt', [request, ...(options.attachments ?? []).map(attachmentText)].join('\n\n'));

  const ref = { id: id ?? newTaskId(), home, root };
  const spec = {
    ...keptArguments.parse(input),
    ...{ permission, cwd, project, root, options, mcp_config_digest, instructions, read_dirs },
    task_id: ref.id,
    title: titleOf(request, input.title),
    tags: input.tags ?? [],
    agent: typeof agent === 'string' ? agent : agent.name,
    model: input.model,
    mode: modeOf(input),
    env: storedVariables(input, config),
    agent_args: input.agent_args,
    after: after.length ? after : undefined,
    max_depth: config.max_depth,
  };
  const grant = buildGrant(spec, {
    ...progress,
    session: options.session_id ? { id: options.session_id, adopted: true } : undefined,
    awaiting: after,
    inbox: [{ id: 0, kind: 'prompt', text: prompt }],
  });
  const parent = bindToParent(caller, config, grant)?.ref;
  if (origin) aimAtWorktree(grant, ref, origin);
  const warnings = named.length
    ? (await import('../worktree/origin.ts')).unseenFiles(home, after, base ?? place.owner?.task_id)
    : [];
  return { ref, grant, config, agent: typeof agent === 'string' ? undefined : agent, parent, warnings };
}
