import { supportOf } from '../../agents/capabilities.ts';
import { loadConfig } from '../../config/load.ts';
import { LIMITS } from '../../core/limits.ts';
import type { Permission } from '../../core/permission.ts';
import type { Grant } from '../../store/grant.ts';
import { newTaskId, type TaskRef } from '../../store/layout.ts';
import { readTaskFile } from '../../store/task-files.ts';
import { renderPrompt } from '../../system/prompts.ts';
import type { Caller } from '../caller.ts';
import { checkpoint } from '../checkpoint.ts';
import { startFromTask } from '../worktree/origin.ts';
import { namedChoice } from './choose-agent.ts';
import { type RunPlan, titleOf } from './create.ts';
import { bindToParent, checkCeiling } from './rights.ts';
import { buildGrant } from './spec.ts';
import { aimAtWorktree, changeSettings, newPersona } from './update.ts';

interface ForkInput {
  agent?: string;
  model?: string;
  permission?: Permission;
}

/**
 * A fork has all of the other task's spec but these: its place among other tasks, which the fork's own call decides.
 */
const NOT_INHERITED = { parent: undefined, after: undefined, depth: undefined } as const;

/** Plans a new task from another's conversation so far. It has none of the other's approvals, questions or messages. */
export async function planFork(
  caller: Caller,
  from: TaskRef,
  source: Grant,
  input: ForkInput,
  message: string,
): Promise<RunPlan> {
  const ref = { ...from, id: newTaskId() };
  const config = loadConfig({ ...ref, project: source.project }, caller.env);
  const choice = namedChoice(input.agent || source.agent, config, caller.env, !input.agent, source.agent);
  const { agent } = choice;
  const own = { task_id: ref.id, title: titleOf(message), forked_from: from.id, max_depth: config.max_depth };
  const earlier = checkpoint(from, readTaskFile(from, 'prompt.md', LIMITS.promptBytes), []);
  const forksSession = supportOf(agent.capabilities, 'fork') === 'supported';
  const grant = buildGrant(
    { ...source, ...NOT_INHERITED, ...own },
    {
      discussing: source.discussing,
      session: forksSession ? source.session && { of_task: from.id, ...source.session } : undefined,
      background: [source.background, earlier].filter(Boolean).join('\n\n'),
    },
  );
  changeSettings(grant, choice, input);
  checkCeiling(caller, config, grant.permission);
  if (source.worktree) {
    const { repo, repo_git_dir, source: folder } = source.worktree;
    aimAtWorktree(grant, ref, {
      repo,
      repo_git_dir,
      source: folder,
      ...(await startFromTask(from.home, source, caller.env)),
    });
  }
  // A forked conversation keeps its first system prompt, and is full of the other worktree's paths.
  const moved =
    grant.worktree && renderPrompt('worker/worktree', { path: grant.worktree.path, repo: grant.worktree.repo });
  const text = grant.session ? [newPersona(source, choice), message, moved].filter(Boolean).join('\n\n') : message;
  grant.inbox = [{ id: 0, kind: 'prompt', text }];
  return { ref, grant, config, agent, parent: bindToParent(caller, config, grant)?.ref };
}
