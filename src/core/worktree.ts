import * as z from 'zod';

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
  /** The commit whose content the user has been given. */
  received: z.string().optional(),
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
