// The only two ways in which a task's spec is made or changed. Both validate it.
import type * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import type { RunOptions } from '../../core/options.ts';
import { parseInput } from '../../core/parse.ts';
import type { Permission } from '../../core/permission.ts';
import { type Grant, newGrant, type ProgressSeed, rightsOf, type TaskSpec, taskSpec } from '../../store/grant.ts';

/** Options that start a program or skip an approval, each with the permissions under which it may not. */
const FORBIDDEN_UNDER = {
  mcp_config: { permissions: ['read_only'], why: () => 'mcp_config starts programs, which read_only forbids.' },
  allow: {
    permissions: ['read_only', 'ask'],
    why: (permission) => `allow has no effect under the permission ${permission}.`,
  },
} satisfies Partial<Record<keyof RunOptions, { permissions: Permission[]; why(permission: Permission): string }>>;

/** The options that a permission forbids, each with the reason. */
function forbiddenOptions(options: RunOptions, permission: Permission) {
  return (Object.keys(FORBIDDEN_UNDER) as (keyof typeof FORBIDDEN_UNDER)[])
    .filter((name) => options[name]?.length && FORBIDDEN_UNDER[name].permissions.some((each) => each === permission))
    .map((name) => ({ name, why: FORBIDDEN_UNDER[name].why(permission) }));
}

/** Refuses options that contradict one another or the permission that they are given with. */
export function checkOptions(options: RunOptions, permission: Permission): void {
  const problem = [
    options.system_prompt_mode && !options.system_prompt && 'system_prompt_mode needs a system_prompt.',
    options.session_id && options.ephemeral && 'A session_id cannot be continued by an ephemeral run.',
    ...forbiddenOptions(options, permission).map(({ why }) => why),
  ].find(Boolean);
  if (problem) throw new DispatchError('invalid_input', problem, 'Change one of the two.');
}

/**
 * The options that an agent is started with. A task's rights can fall after it was given its options: by a resume, a
 * fork or a fallback, and while it drafts. What they forbid is left out until they rise again.
 */
export function optionsInForce(grant: Grant): RunOptions {
  const forbidden = forbiddenOptions(grant.options, rightsOf(grant));
  return { ...grant.options, ...Object.fromEntries(forbidden.map(({ name }) => [name, undefined])) };
}

/** A warning for each option that the task has and its permission forbids. */
export const leftOutOptions = ({ options, permission }: Grant): string[] =>
  forbiddenOptions(options, permission).map(({ why }) => `${why} It is left out until the permission is raised.`);

/** The grant of a new task. */
export const buildGrant = (spec: z.input<typeof taskSpec>, progress?: ProgressSeed): Grant =>
  newGrant(parseInput(taskSpec, spec), progress);

/** Changes some of a task's spec. Nothing changes unless the whole is still valid. */
export function changeSpec(grant: Grant, changes: Partial<TaskSpec>): void {
  parseInput(taskSpec, { ...grant, ...changes });
  Object.assign(grant, changes);
}
