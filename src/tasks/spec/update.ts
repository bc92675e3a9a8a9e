// The changes that a task's spec can undergo after it was created.

import { join, relative } from 'node:path';
import type { Agent } from '../../agents/registry.ts';
import type { EventOf } from '../../core/events.ts';
import { lesserPermission, type Permission } from '../../core/permission.ts';
import type { Alias } from '../../core/preset.ts';
import type { WorktreeOrigin } from '../../core/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import { type TaskRef, worktreeFolder } from '../../store/layout.ts';
import { isFolder, isInside } from '../../system/paths.ts';
import type { ProjectPaths } from '../../system/project-paths.ts';
import { changeSpec } from './spec.ts';

export type SettingChanges = Pick<EventOf<'status'>, 'agent' | 'model' | 'permission'>;

/** An agent to change to. Only its name is needed, so it may be one that another machine has. */
export type NextAgent = { agent: Pick<Agent, 'name'>; alias: Alias };

export const hasChanges = (changes: SettingChanges): boolean =>
  Object.values(changes).some((value) => value !== undefined);

/** The prompt of the next agent's alias, unless the task has it already. */
export function newPersona({ instructions }: Grant, next?: NextAgent): string | undefined {
  const persona = next?.alias.prompt;
  return persona && !instructions?.includes(persona) ? persona : undefined;
}

/**
 * Changes a task's agent, model or permission, and says what changed. Another agent has other models and none of the
 * conversation. What was approved under one permission does not hold under another. An alias never raises it.
 */
export function changeSettings(
  grant: Grant,
  next: NextAgent | undefined,
  given: { model?: string; permission?: Permission } = {},
): SettingChanges {
  const differs = <T>(wanted: T | undefined, now: T | undefined) => (wanted === now ? undefined : wanted);
  const agent = differs(next?.agent.name, grant.agent);
  const wantedModel = given.model ?? next?.alias.model;
  const model = agent ? (wantedModel ?? null) : differs(wantedModel, grant.model);
  const lowered = lesserPermission(grant.permission, next?.alias.permission ?? grant.permission);
  const permission = differs(given.permission ?? lowered, grant.permission);
  const persona = newPersona(grant, next);
  changeSpec(grant, {
    ...(agent && { agent, agent_args: undefined }),
    ...(model !== undefined && { model: model ?? undefined }),
    ...(permission && { permission }),
    ...(persona && { instructions: [persona, grant.instructions].filter(Boolean).join('\n\n') }),
  });
  if (agent) grant.session = undefined;
  if (permission) grant.approved = { once: [], always: [] };
  return { agent, model, permission };
}

export const replaceVerify = (grant: Grant, verify: string): void => changeSpec(grant, { verify });

/** Takes the next agent off a task's `fallback`. */
export function takeFallback(grant: Grant): string | undefined {
  const [name, ...fallback] = grant.fallback;
  changeSpec(grant, { fallback });
  return name;
}

export function addReadDirs(grant: Grant, folders: readonly string[]): void {
  changeSpec(grant, { read_dirs: [...new Set([...(grant.read_dirs ?? []), ...folders])] });
}

/** Gives a new task a worktree of its own to work in. The runner makes it. */
export function aimAtWorktree(grant: Grant, ref: TaskRef, origin: WorktreeOrigin): void {
  const path = worktreeFolder(ref.home, ref.id);
  grant.worktree = { ...origin, path, branch: `dispatch/${ref.id}`, state: 'planned' };
  changeSpec(grant, { cwd: join(path, relative(origin.repo, origin.source)) });
}

/** Rewrites the paths of a task whose project was moved or renamed. */
export function moveToProject(grant: Grant, to: ProjectPaths): void {
  const { project, options, worktree } = grant;
  if (isFolder(project)) return;
  const moved = (path: string) => (isInside(project, path) ? join(to.project, relative(project, path)) : path);
  for (const key of ['repo', 'repo_git_dir', 'source', 'git_dir'] as const) {
    if (worktree?.[key]) worktree[key] = moved(worktree[key]);
  }
  const { add_dirs, attachments, mcp_config } = options;
  changeSpec(grant, {
    project: to.project,
    root: to.root,
    cwd: moved(grant.cwd),
    read_dirs: grant.read_dirs?.map(moved),
    options: {
      ...options,
      add_dirs: add_dirs?.map(moved),
      attachments: attachments?.map(moved),
      mcp_config: mcp_config?.startsWith('/') ? moved(mcp_config) : mcp_config,
    },
  });
}
