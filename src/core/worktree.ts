import * as z from 'zod';

/** What has become of a worktree task's change. */
export const delivery = z.enum(['pending', 'applied', 'committed', 'branched', 'discarded']);
export type Delivery = z.infer<typeof delivery>;

/** A delivery to a named branch. The task's files of the commit `source` and the time `at` gave `tree` on `onto`. */
const branched = z.object({
  branch: z.string(),
  commit: z.string(),
  source: z.string(),
  at: z.number(),
  tree: z.string(),
  onto: z.string().optional(),
});
export type Branched = z.infer<typeof branched>;

/** A task's git worktree, as its grant records it. */
export const worktree = z.object({
  /** The user's working tree, its git folder, and the folder in it that the task was given. */
  repo: z.string(),
  repo_git_dir: z.string(),
  source: z.string(),
  path: z.string(),
  git_dir: z.string().optional(),
  branch: z.string(),
  state: z.enum(['planned', 'ready', 'discarded']),
  /** The commit that the worktree starts from. Without one, it starts from what the user has when it is made. */
  start: z.string().optional(),
  /** The task whose files the worktree starts from, once that has completed. */
  base_task: z.string().optional(),
  /** The branch that the task started from, into which its pull request goes. */
  base_branch: z.string().optional(),
  /**
   * The tasks whose work is part of this one's, oldest first, each with the commit and the time of its files. `merged`
   * says that the user's files have been merged in since, so the worktree no longer stands on that commit.
   */
  earlier: z
    .array(z.object({ id: z.string(), commit: z.string(), at: z.number(), merged: z.boolean().optional() }))
    .optional(),
  /** Large untracked files of the user's, which are copied and not committed, each with its stamp after the copy. */
  large: z.record(z.string(), z.string()).optional(),
  /** The commit against which the whole change is measured, with the work of `earlier`. */
  root: z.string().optional(),
  /** The commit whose content the user has been given, and the time of those files in milliseconds. */
  received: z.string().optional(),
  received_at: z.number().optional(),
  /** The commit whose content the action `commit` has delivered, and the time of those files. Default: `root`. */
  committed: z.string().optional(),
  committed_at: z.number().optional(),
  /** The commit that the action `commit` made of `committed`. */
  onto: z.string().optional(),
  /** The worker's commits come after this one, where `update` has replaced `root`. */
  floor: z.string().optional(),
  /** When `update` last merged the user's files, in milliseconds. */
  updated_at: z.number().optional(),
  /** Earlier starts and the merges of `update`. A history that lacks one was rewritten, and may mix in the user's files. */
  anchors: z.array(z.string()).optional(),
  /** Files in which `update` could not tell the task's applied lines from the user's uncommitted ones. */
  entangled: z.array(z.string()).optional(),
  /** Ignored files of the user's that the set-up copied. They stay out of the change, even if they are no longer ignored. */
  included: z.array(z.string()).optional(),
  /** The files that `update` left for the worker to resolve. `marked` is false where markers were not possible. */
  conflicts: z.array(z.object({ path: z.string(), marked: z.boolean() })).optional(),
  /** The commit on a named branch that holds the task's files as they were in the commit `source`. */
  in_branch: z.object({ commit: z.string(), source: z.string() }).optional(),
  /** The task's own named branch, with the commit that was last pushed to it. */
  published: z.object({ branch: z.string(), pushed: z.string().optional() }).optional(),
  /** The latest deliveries to a named branch, oldest first. */
  branched: z.array(branched).optional(),
  delivery: delivery.optional(),
  /** When a turn last changed the worktree's files, in milliseconds. */
  changed_at: z.number().optional(),
  /** The tree that last passed the task's check. */
  checked: z.string().optional(),
  /** Set from the checkout until the worktree has its ignored files and its set-up has passed. */
  needs_setup: z.boolean().optional(),
  /** When the set-up ended, in milliseconds. An ignored file that has not changed since then is not the worker's. */
  prepared_at: z.number().optional(),
  /** The value of `DISPATCH_PORT`. */
  port: z.number().optional(),
});
export type Worktree = z.infer<typeof worktree>;

/** Where a worktree that is yet to be made comes from. */
export type WorktreeOrigin = Omit<Worktree, 'path' | 'branch' | 'state'>;

/** A worktree is recorded as discarded before it is removed, so that what is half gone is not taken for a change. */
export function asDiscarded(old: Worktree, delivery: Delivery): Worktree {
  const { repo, repo_git_dir, source, path, git_dir, branch, received_at, committed_at } = old;
  return { repo, repo_git_dir, source, path, git_dir, branch, received_at, committed_at, delivery, state: 'discarded' };
}

/** Records that a turn has changed a worktree's files, so that there is something to deliver again. */
export function markChanged(worktree?: Worktree): void {
  if (worktree) [worktree.delivery, worktree.changed_at] = ['pending', Date.now()];
}
