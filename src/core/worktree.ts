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
});
export type Worktree = z.infer<typeof worktree>;

/** Where a worktree that is yet to be made comes from. */
export type WorktreeOrigin = Omit<Worktree, 'path' | 'branch' | 'state'>;
