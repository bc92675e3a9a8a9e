import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { openGrant, taskDelivery } from '../../store/grant.ts';
import { taskId } from '../arguments.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import type { Changes } from '../worktree/result.ts';

export type { Changes };

export const applyInput = z.strictObject({
  task_id: taskId,
  action: z
    .enum(['diff', 'apply', 'discard', 'update', 'commit', 'branch', 'pr', 'revert'])
    .optional()
    .describe('Default diff'),
  diff_offset: z.int().min(0).optional(),
  message: z
    .string()
    .trim()
    .min(1)
    .max(20_000)
    .refine((text) => !text.includes('\0'), 'must have no NUL')
    .optional()
    .describe('Make one commit with this message'),
  branch: z.string().min(1).max(200).optional().describe('The name, for branch and pr'),
  revision: z.string().min(1).max(100).optional().describe('From diff. Act only on that change'),
});
export type ApplyInput = z.input<typeof applyInput>;

/** The actions that take each of these arguments. */
const TAKEN_BY = { message: ['commit', 'branch', 'pr'], branch: ['branch', 'pr'] } as const;

/** Shows what a task changed, delivers that to the user, merges the user's files into it, or takes it back. */
export const applyTask = (caller: Caller, given: ApplyInput): Promise<Changes> => act(caller, given, false);

/** As `applyTask`, with the whole diff and every file, for a reader that has room for them. */
export const applyTaskUncut = (caller: Caller, given: ApplyInput): Promise<Changes> => act(caller, given, true);

async function act(caller: Caller, given: ApplyInput, uncut: boolean): Promise<Changes> {
  const { task_id, action = 'diff', diff_offset: offset = 0, ...rest } = parseInput(applyInput, given);
  for (const name of ['message', 'branch'] as const) {
    if (rest[name] === undefined || TAKEN_BY[name].some((each) => each === action)) continue;
    throw new DispatchError(
      'invalid_input',
      `The action ${action} takes no ${name}.`,
      `Leave it out, or use one of: ${TAKEN_BY[name].join(', ')}.`,
    );
  }
  const state = readTask(findTask(caller, task_id));
  const [{ ref, grant }, request] = [state, { action, ...rest }];
  const outcome = grant?.worktree
    ? await (await import('../worktree/actions.ts')).actOnWorktree(caller, ref, grant, grant.worktree, request)
    : await (await import('../undo/in-place.ts')).actInPlace(caller, state, request);
  const latest = grant && openGrant(ref.home, ref.id).data;
  const delivery = outcome.delivery ?? (latest ? taskDelivery(latest) : undefined);
  return (await import('../worktree/diff.ts')).fitChanges(
    { ...outcome, delivery },
    { offset, isBrief: action !== 'diff', uncut },
  );
}
