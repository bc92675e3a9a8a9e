import { factsOf, isProjectAgent } from '../../agents/project/table.ts';
import { type ProjectView, unparsedWarnings, viewProject, withheldWarning } from '../../agents/project/view.ts';
import type { Agent } from '../../agents/registry.ts';
import { acceptedFiles } from '../../config/trust.ts';
import { type Grant, rightsOf } from '../../store/grant.ts';
import type { Env } from '../../system/project-paths.ts';

/** What a task's agent may load of its project, and the warning that names the rest. `env` is the agent's. */
export function projectFor(
  agent: Agent,
  grant: Grant,
  home: string,
  env: Env,
): { view?: ProjectView; warnings: string[] } {
  const name = agent.builtin?.command ?? '';
  if (!isProjectAgent(name)) return { warnings: [] };
  const permission = rightsOf(grant);
  // A dry run has no worktree yet, and goes by the checkout that would be copied.
  const { worktree } = grant;
  const place = worktree?.state === 'planned' ? { cwd: worktree.source } : { cwd: grant.cwd, worktree };
  const view = viewProject(name, { ...place, permission, env }, () => acceptedFiles(home, grant.project)[name] ?? {});
  const isHeld = permission !== 'danger' || factsOf(name).heldUnderDanger;
  return { view, warnings: [...(isHeld ? withheldWarning(agent.name, view) : []), ...unparsedWarnings(view)] };
}
