import { supportOf } from '../../agents/capabilities.ts';
import { loadConfig } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import type { Permission } from '../../core/permission.ts';
import { isBusy } from '../../core/status.ts';
import { type Grant, newGrant } from '../../store/grant.ts';
import { newTaskId, type TaskRef, worktreeFolder } from '../../store/layout.ts';
import { readTaskFile } from '../../store/task-files.ts';
import { renderPrompt } from '../../system/prompts.ts';
import type { Caller } from '../caller.ts';
import { checkpoint } from '../checkpoint.ts';
import { findTask, readTask } from '../lifecycle/state.ts';
import { defaultGrant } from '../spec/adopt.ts';
import { namedChoice } from '../spec/choose-agent.ts';
import { titleOf } from '../spec/create.ts';
import { bindToParent, checkCeiling } from '../spec/rights.ts';
import { changeSettings, newPersona } from '../spec/update.ts';
import { planForkedWorktree } from '../worktree.ts';
import { startTask } from './run.ts';

interface ForkInput {
  task_id: string;
  agent?: string;
  model?: string;
  permission?: Permission;
}

/** What a fork inherits. It has none of the other's approvals, questions or messages. */
function branchOff(from: TaskRef, source: Grant, task_id: string): Grant {
  const { format_version, title, tags, agent, model, permission, mode, discussing, cwd, project, root } = source;
  const { options, mcp_config_digest, instructions, read_dirs, env, agent_args } = source;
  const { timeout_seconds, verify, fallback } = source;
  const earlier = checkpoint(from, readTaskFile(from, 'prompt.md', LIMITS.promptBytes), []);
  return newGrant({
    ...{ format_version, title, tags, agent, model, permission, mode, discussing, cwd, project, root },
    ...{ options, mcp_config_digest, instructions, read_dirs, env, agent_args, timeout_seconds, verify, fallback },
    task_id,
    forked_from: from.id,
    session: source.session && { of_task: from.id, ...source.session },
    background: [source.background, earlier].filter(Boolean).join('\n\n'),
    status: 'queued',
  });
}

/** Makes a new task from another's conversation so far. The other stays as it is. */
export async function forkTask(caller: Caller, input: ForkInput, message?: string): Promise<TaskRef> {
  if (!message) throw new DispatchError('invalid_input', 'A fork needs a message.', 'Say what the new task should do.');
  const state = readTask(findTask(caller, input.task_id));
  const source = state.grant ?? defaultGrant(caller, state);
  if (source.pool) {
    throw new DispatchError('unsupported', 'A pool task cannot be forked.', 'Resume it, or run a new task.');
  }
  if (isBusy(source.status)) {
    throw new DispatchError(
      'invalid_state',
      `The task is ${source.status}.`,
      'Wait for it or cancel it, then fork it.',
    );
  }
  const ref = { ...state.ref, id: newTaskId() };
  const config = loadConfig({ ...ref, project: source.project }, caller.env);
  const choice = namedChoice(input.agent || source.agent, config, caller.env, !input.agent, source.agent);
  const { agent } = choice;
  const grant = branchOff(state.ref, source, ref.id);
  changeSettings(grant, choice, input);
  checkCeiling(caller, config, grant.permission);
  if (supportOf(agent.capabilities, 'fork') !== 'supported') grant.session = undefined;
  // A forked conversation keeps its first system prompt, and is full of the other worktree's paths.
  const moved =
    source.worktree &&
    renderPrompt('worker/worktree', { path: worktreeFolder(ref.home, ref.id), repo: source.worktree.repo });
  const text = grant.session ? [newPersona(source, choice), message, moved].filter(Boolean).join('\n\n') : message;
  grant.inbox = [{ id: 0, kind: 'prompt', text }];
  grant.title = titleOf(message);
  grant.max_depth = config.max_depth;
  if (source.worktree) await planForkedWorktree(grant, ref, source.worktree, caller.env);
  const parent = bindToParent(caller, config, grant)?.ref;
  startTask({ ref, grant, config, agent, parent }, caller.env, readTaskFile(state.ref, 'plan.md', LIMITS.promptBytes));
  return ref;
}
