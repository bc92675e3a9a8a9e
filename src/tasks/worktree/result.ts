import type { Status } from '../../core/status.ts';
import type { Delivery } from '../../core/worktree.ts';

/** One file of a change. A binary file has no counts. */
export interface FileSummary {
  path: string;
  change: 'added' | 'changed' | 'deleted' | 'renamed';
  /** The earlier path of a renamed file. */
  from?: string;
  added?: number;
  removed?: number;
}

export interface Changes {
  /** Each file with its counts of lines. */
  summary?: FileSummary[];
  /** Paths from the top of the repository. */
  files_changed: string[];
  /** Names this very change. Given back to `apply`, it keeps any other from being written. */
  revision?: string;
  /** Whether the user's working tree has been given the whole change. */
  applied: boolean;
  delivery?: Delivery;
  discarded?: boolean;
  reverted?: boolean;
  /** The last commit that `commit`, `branch` or `pr` made, and the branch that has it. */
  commit?: string;
  branch?: string;
  /** The pull request. */
  url?: string;
  /** After `update`: the files that the worker is resolving, and the task's status. */
  conflicts?: string[];
  status?: Status;
  /** What the worker wrote that is in no diff and is not applied: ignored files, and those of other repositories. */
  left_out?: string[];
  /** The folder that keeps what `discard` or `revert` took away, until the task is pruned. */
  kept_in?: string;
  warnings?: string[];
  diff: string;
  /** The whole diff, as a patch that `git apply` takes. */
  diff_file?: string;
  next_offset?: number;
  /** Says what was cut to fit, and how to get the rest. */
  cut?: string;
  next?: string;
}

/** What an action has to say, before it is cut to fit. `shown` is the file of the diff that a reader gets. */
export type Outcome = Partial<Omit<Changes, 'diff' | 'next_offset' | 'cut'>> & { shown?: string };
