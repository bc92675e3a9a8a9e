import type { Config } from '../../config/load.ts';
import { isAllowed } from '../../core/allow.ts';
import { DispatchError } from '../../core/errors.ts';
import { exceeds, lesserPermission, type Permission } from '../../core/permission.ts';
import { type Grant, rightsOf } from '../../store/grant.ts';
import { isInside } from '../../system/paths.ts';
import type { Caller } from '../caller.ts';
import { type Parent, parentOf } from '../lineage.ts';
import { namedAgent } from './choose-agent.ts';
import { workspaceOf } from './sandbox.ts';
import { changeSpec } from './spec.ts';

const refusal = (message: string, hint: string) => new DispatchError('permission_denied', message, hint);

/** The permission of a task that asks for none. */
export function usualPermission(caller: Caller, config: Config): Permission {
  const parent = parentOf(caller);
  const ceiling = caller.remote ? lesserPermission('auto', config.max_permission) : 'auto';
  return parent ? lesserPermission(ceiling, rightsOf(parent.grant)) : ceiling;
}

/** A remote caller is held to `max_permission`, and a worker to its own permission. */
export function checkCeiling(
  caller: Caller,
  config: Config,
  asked: Permission,
  what = `The permission ${asked}`,
): void {
  if (caller.remote && exceeds(asked, config.max_permission)) {
    const hint = 'Ask for less. Only the user can raise max_permission, in ~/.dispatch/config.json.';
    throw refusal(`${what} is above max_permission, which is ${config.max_permission}.`, hint);
  }
  const parent = parentOf(caller);
  if (parent && exceeds(asked, rightsOf(parent.grant))) {
    throw refusal(`${what} is above your own task's permission, which is ${rightsOf(parent.grant)}.`, 'Ask for less.');
  }
}

/** What a child would have that its parent has not. */
function gainOver({ grant: own }: Parent, child: Grant, config: Config): string | undefined {
  if (child.verify) return 'a verify command';
  if (rightsOf(own) === 'danger') return undefined;
  if (child.options.mcp_config || child.env || child.agent_args) return 'MCP servers, variables or raw arguments';
  const prefixes = [...config.allow, ...(own.options.allow ?? [])];
  if (!(child.options.allow ?? []).every((prefix) => isAllowed(prefix, prefixes)))
    return 'allow prefixes that you lack';
  const workspace = workspaceOf(own);
  const folders = [child.worktree?.source ?? child.cwd, ...(child.options.add_dirs ?? [])];
  const outside = folders.find((folder) => !workspace.some((mine) => isInside(mine, folder)));
  return outside && child.permission === 'auto' ? `${outside}, which is outside your workspace` : undefined;
}

/** Holds a task that a worker starts or resumes to that worker's workspace and commands. */
export function checkNoGain(caller: Caller, config: Config, child: Grant): void {
  const parent = parentOf(caller);
  const gain = parent && gainOver(parent, child, config);
  if (gain) throw refusal(`A worker cannot give its task ${gain}.`, 'Leave that out, or ask the user.');
}

/** Makes a new task the child of the worker that asks for it, if one does, and holds it to that worker's rights. */
export function bindToParent(caller: Caller, config: Config, child: Grant): Parent | undefined {
  const parent = parentOf(caller);
  if (!parent) return undefined;
  const depth = parent.grant.depth + 1;
  const max_depth = Math.min(config.max_depth, parent.grant.max_depth ?? config.max_depth);
  changeSpec(child, { parent: parent.ref.id, depth, max_depth });
  if (depth > max_depth) {
    const message = `This would be a task at depth ${depth}, and max_depth is ${max_depth}.`;
    throw new DispatchError('depth_exceeded', message, 'Do the work yourself.');
  }
  if (parent.grant.cancelling) throw new DispatchError('invalid_state', 'Your own task is being cancelled.', 'Stop.');
  checkNoGain(caller, config, child);
  return parent;
}

/** A worker may change only the tasks that it dispatched. */
export function checkOwnTask(caller: Caller, { task_id, parent }: Grant): void {
  const own = parentOf(caller);
  if (!own || parent === own.ref.id) return;
  throw refusal(`Task ${task_id} is not one that your task dispatched.`, 'Leave it to the user.');
}

/** Refuses a worker's pull request. Its commit is refused too, since the user's hooks would run outside its sandbox. */
export function checkMayDeliver(caller: Caller, action: 'commit' | 'branch' | 'pr'): void {
  const own = parentOf(caller);
  if (!own || (action !== 'pr' && rightsOf(own.grant) === 'danger')) return;
  throw refusal(`A worker cannot use the action ${action}.`, 'Use apply, and leave the rest to the user.');
}

/** Refuses an approval by a worker, which could otherwise do anything through its child. */
export function checkMayApprove(caller: Caller): void {
  const own = parentOf(caller);
  if (!own || rightsOf(own.grant) === 'danger') return;
  throw refusal('A worker cannot give an approval.', 'Deny it, or wait: the user sees it too, and can allow it.');
}

/** Refuses a worker's reply to a remote agent. A2A does not tell an approval from a question or a message. */
export function checkMayReply(caller: Caller, config: Config, { agent }: Grant): void {
  const own = parentOf(caller);
  if (!own || rightsOf(own.grant) === 'danger' || namedAgent(agent, config, caller.env).kind !== 'a2a') return;
  const message = `A worker cannot reply to the remote agent ${agent}, which could take that as an approval.`;
  throw refusal(message, 'Answer "deny", or wait: the user sees the task too, and can reply.');
}
