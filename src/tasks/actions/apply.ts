import { renameSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import * as z from 'zod';
import { loadConfig } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { isFinished } from '../../core/status.ts';
import { jsonBytes, takeWithin } from '../../core/text.ts';
import type { Worktree } from '../../core/worktree.ts';
import { mergeInto } from '../../git/merge.ts';
import {
  type Checkout,
  changedPaths,
  commitOf,
  findCheckout,
  gitIn,
  headOf,
  innerRepositories,
  snapshot,
  stagePaths,
  withIndex,
} from '../../git/snapshot.ts';
import {
  asDiscarded,
  receivedRef,
  removeWorktree,
  taskCheckout,
  userCheckout,
  withRepository,
} from '../../git/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import { privateFolder, type TaskRef } from '../../store/layout.ts';
import type { TaskState } from '../../store/record.ts';
import { readPage } from '../../store/task-files.ts';
import { isFolder, isInside } from '../../system/paths.ts';
import { taskId } from '../arguments.ts';
import { releaseRunner } from '../backends/local.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { changeTask } from '../lifecycle/change.ts';
import { readTask } from '../lifecycle/state.ts';
import { checkCeiling, checkOwnTask } from '../spec/rights.ts';
import { TASK_BYTES } from '../views/task.ts';

export const applyInput = z.strictObject({
  task_id: taskId,
  action: z.enum(['diff', 'apply', 'discard']).optional().describe('Default diff'),
  diff_offset: z.int().min(0).optional(),
});
export type ApplyInput = z.input<typeof applyInput>;
type Request = ApplyInput & { action: NonNullable<ApplyInput['action']>; uncut: boolean };

export interface Changes {
  /** Paths from the top of the repository. */
  files_changed: string[];
  diff: string;
  /** Whether the user's working tree has been given the whole change. */
  applied: boolean;
  discarded?: boolean;
  /** Repositories and submodules inside the worktree, whose files are in no diff and are not applied. */
  left_out?: string[];
  /** The whole diff, as a patch that `git apply` takes. */
  diff_file?: string;
  next_offset?: number;
  /** Says what was cut to fit, and how to get the rest. */
  cut?: string;
}

const NO_CHANGES = { files_changed: [], diff: '' };
const FILE_LIST_BYTES = 6000;
const LEFT_OUT_BYTES = 500;
/** The diff in the result of `apply` or `discard`, whose caller has read the whole or does not want to. */
const BRIEF_DIFF_BYTES = 2000;

async function describe(ref: TaskRef, checkout: Checkout, [from, to]: [string, string], input: Request) {
  const files = await changedPaths(checkout, from, to);
  if (!files.length) return NO_CHANGES;
  const folder = privateFolder(ref.home, 'runtime', ref.id);
  const write = async (name: string, flags: string[]) => {
    const partial = join(folder, `${name}.${process.pid}-${performance.now()}`);
    const diff = ['diff-tree', '-r', '-p', '-M', '--no-ext-diff', '--no-textconv', ...flags];
    await gitIn(checkout)([...diff, `--output=${partial}`, from, to]);
    renameSync(partial, join(folder, name));
    return join(folder, name);
  };
  const kept = input.action === 'discard' ? 'discarded.patch' : 'changes.patch';
  const [shown, diff_file] = await Promise.all([write('changes.diff', []), write(kept, ['--binary'])]);
  const files_changed = input.uncut ? files : takeWithin(files, FILE_LIST_BYTES);
  const isBrief = input.action !== 'diff';
  const page = input.uncut ? Infinity : TASK_BYTES - jsonBytes([files_changed, diff_file]) - LEFT_OUT_BYTES - 200;
  const room = isBrief ? BRIEF_DIFF_BYTES : page;
  const { text, next } = readPage(shown, input.diff_offset ?? 0, room);
  const more = isBrief || next === undefined ? '' : `, or call again with diff_offset: ${next}`;
  const isCut = next !== undefined || files_changed.length < files.length;
  const cut = isCut ? `Cut to fit; ${files.length} files in all. Read diff_file${more}.` : undefined;
  return { files_changed, diff: text, diff_file, next_offset: isBrief ? undefined : next, cut };
}

/** A task without a worktree edits in place. Its diff is that of its files against HEAD. */
async function diffInPlace(caller: Caller, { ref, record, grant }: TaskState, input: Request): Promise<Changes> {
  const checkout = grant && isFolder(grant.cwd) ? await findCheckout(grant.cwd, caller.env) : undefined;
  if (!checkout || input.action !== 'diff') {
    const message = `The task has no worktree${checkout ? '' : ' and is in no repository'}: it edits the files in place.`;
    throw new DispatchError(
      'invalid_state',
      message,
      'Read files_changed. Use worktree: true to review before applying.',
    );
  }
  const paths = record.files_changed
    .map((path) => (isAbsolute(path) ? path : join(record.cwd, path)))
    .filter((path) => isInside(checkout.top, path))
    .map((path) => relative(checkout.top, path));
  const trees = await withIndex(checkout, 'empty', async (run): Promise<[string, string]> => {
    await run(['read-tree', (await headOf(checkout)) ?? '--empty']);
    const listed = `${paths.map((path) => `./${path}`).join('\0')}\0`;
    const ignored = paths.length
      ? await run(['check-ignore', '-z', '--stdin'], { input: listed, accept: [1, 128] })
      : '';
    const wanted = paths.filter((path) => !ignored.split('\0').includes(`./${path}`));
    return [(await run(['write-tree'])).trim(), await stagePaths(run, checkout.top, wanted)];
  });
  return { ...(await describe(ref, checkout, trees, input)), applied: true };
}

async function bringIn(ref: TaskRef, worktree: Worktree, own: Checkout, [from, to]: [string, string]): Promise<void> {
  if (!isFolder(worktree.repo)) {
    const message = `${worktree.repo}, which the task started from, is gone.`;
    throw new DispatchError('invalid_state', message, 'Put it back, or give diff_file to git apply elsewhere.');
  }
  const conflicts = await mergeInto(userCheckout(worktree, own.env), from, to);
  if (conflicts.length) {
    const named = takeWithin(conflicts, FILE_LIST_BYTES);
    const rest = named.length < conflicts.length ? ` and ${conflicts.length - named.length} more` : '';
    const message = `Nothing was applied. These files conflict with your working tree: ${named.join(', ')}${rest}`;
    const hint = `Undo your changes to them and apply again, or merge by hand from ${worktree.path}.`;
    throw new DispatchError('conflict', message, hint, { retryable: false });
  }
  const received = await commitOf(own, to, 'Work that the user has received');
  await gitIn(own)(['update-ref', receivedRef(ref.id), received]);
  await changeTask(ref, ({ grant }) => {
    if (grant.worktree) grant.worktree.received = received;
  });
}

async function actOnWorktree(caller: Caller, ref: TaskRef, worktree: Worktree, input: Request): Promise<Changes> {
  const { action } = input;
  const own = taskCheckout(worktree, caller.env);
  const { start, received } = worktree;
  let changes: Changes = { ...NO_CHANGES, applied: false };
  if (own && start && received) {
    const now = await snapshot(own, received);
    const pending = await describe(ref, own, [received, now], input);
    const hasPending = pending.files_changed.length > 0;
    if (action === 'apply' && hasPending) await bringIn(ref, worktree, own, [received, now]);
    const shown = action === 'diff' && !hasPending ? await describe(ref, own, [start, now], input) : pending;
    changes = { ...shown, applied: action === 'apply' || (!hasPending && received !== start) };
    const inner = await innerRepositories(own);
    if (inner.length) changes.left_out = takeWithin(inner, LEFT_OUT_BYTES);
  } else if (action !== 'discard' && worktree.state !== 'planned') {
    const message = `The task's worktree ${worktree.state === 'discarded' ? 'was discarded' : `${worktree.path} is gone`}.`;
    throw new DispatchError('invalid_state', message, 'Call resume to have the work done again in a new one.');
  }
  if (action !== 'discard') return changes;
  await changeTask(ref, ({ grant }) => {
    checkStopped(grant, 'discard');
    grant.worktree &&= asDiscarded(grant.worktree);
  });
  await removeWorktree(ref.id, worktree, caller.env);
  return { ...changes, discarded: true };
}

function checkStopped({ status }: Grant, action: string): void {
  if (isFinished(status)) return;
  const message = `The task is ${status}, and its files may be half-written.`;
  throw new DispatchError('invalid_state', message, `Wait for it or cancel it, then ${action}.`);
}

/** Shows what a task changed that the user has not received, brings it into their working tree, or drops it. */
export const applyTask = (caller: Caller, given: ApplyInput): Promise<Changes> => act(caller, given, false);

/** As `applyTask`, with the whole diff and every file, for a reader that has room for them. */
export const applyTaskUncut = (caller: Caller, given: ApplyInput): Promise<Changes> => act(caller, given, true);

async function act(caller: Caller, given: ApplyInput, uncut: boolean): Promise<Changes> {
  const { action = 'diff', ...rest } = parseInput(applyInput, given);
  const input = { ...rest, action, uncut };
  const state = readTask(findTask(caller, input.task_id));
  const { ref, grant } = state;
  if (!grant?.worktree) return diffInPlace(caller, state, input);
  if (action === 'diff') return actOnWorktree(caller, ref, grant.worktree, input);
  checkOwnTask(caller, grant);
  checkCeiling(caller, loadConfig({ ...ref, project: grant.project }, caller.env), 'ask', `To ${action}`);
  checkStopped(grant, action);
  if (action === 'discard') await releaseRunner(ref);
  const { worktree } = grant;
  // Read again under the lock, since another call may just have applied or resumed it.
  return withRepository(ref.home, worktree, () => {
    const latest = readTask(ref).grant ?? grant;
    checkStopped(latest, action);
    return actOnWorktree(caller, ref, latest.worktree ?? worktree, input);
  });
}
