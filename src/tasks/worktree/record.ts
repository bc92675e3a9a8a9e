// Keeps a worktree's record, its refs and the files on disk in step, also after a kill, a move or an upgrade.

import * as z from 'zod';
import type { Worktree } from '../../core/worktree.ts';
import { type Checkout, gitIn, headOf, isAncestor, nulInput } from '../../git/checkout.ts';
import { type FileWrite, type Finish, hasStage, isHalfWritten, recover, writeAll } from '../../git/journal.ts';
import { repairSubmodules } from '../../git/submodules.ts';
import {
  isLinked,
  isRegistered,
  pinCommits,
  relinkWorktree,
  repositoryOf,
  shadowingRef,
  taskCheckout,
  userCheckout,
  withRepository,
} from '../../git/worktree.ts';
import { type Grant, hasGrant, openGrant, taskDelivery } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { removeTree } from '../../system/files.ts';
import type { Env } from '../../system/project-paths.ts';
import { changeTask } from '../lifecycle/change.ts';
import { addRound, round, undoFolder, type WorktreePatch, worktreePatch } from '../undo/rounds.ts';

/** What follows once files have been written. It is kept in the journal, so another process can carry it out. */
const sequel = z.object({
  id: z.string(),
  patches: z.array(worktreePatch),
  round: round.optional(),
  clearsRounds: z.boolean().optional(),
  /** Moves the checkout's HEAD. `index` is the input of `update-index`. Without it, the index becomes the new HEAD's. */
  head: z
    .object({
      from: z.string().optional(),
      to: z.string(),
      index: z.string().optional(),
      /** For a flag of `update-index`, the paths that are to keep it. */
      flags: z.record(z.string(), z.array(z.string())).optional(),
      patches: z.array(worktreePatch).default([]),
    })
    .optional(),
});
type Sequel = z.input<typeof sequel>;
export type HeadMove = NonNullable<Sequel['head']>;

export const worktreeOf = (home: string, id: string): Worktree | undefined => openGrant(home, id).data?.worktree;

/** Whether a task's work is in the user's files: it works in place, or was applied. */
export const isInUsersFiles = (grant: Grant): boolean =>
  [undefined, 'applied', 'committed'].includes(taskDelivery(grant));

/** Changes the records of tasks that still exist. A worktree that was discarded takes only the news of its delivery. */
export async function patchWorktrees(home: string, patches: readonly WorktreePatch[], env: Env): Promise<void> {
  for (const { id, patch } of patches) {
    const { root, worktree } = openGrant(home, id).data ?? {};
    if (!root || !worktree) continue;
    const {
      received_at = worktree.received_at,
      committed_at = worktree.committed_at,
      delivery = worktree.delivery,
    } = patch;
    const news = { received_at, committed_at, delivery: delivery === 'pending' ? ('discarded' as const) : delivery };
    const isGone = worktree.state === 'discarded';
    if (!isGone) await pinCommits(repositoryOf(worktree, env), id, patch);
    await changeTask({ home, id, root }, ({ grant }) => {
      grant.worktree &&= { ...grant.worktree, ...(isGone ? news : patch) };
    });
  }
}

/** False where HEAD has moved elsewhere meanwhile, and so stays. */
async function moveHead(checkout: Checkout, { from, to, index, flags = {} }: HeadMove): Promise<boolean> {
  const run = gitIn(checkout);
  const now = await headOf(checkout);
  if (now === from) await run(['update-ref', '-m', 'dispatch: commit', 'HEAD', to, from ?? '']);
  else if (now !== to) return now !== undefined && isAncestor(checkout, to, now);
  if (index === undefined) await run(['reset', '--quiet', '--no-recurse-submodules']);
  else {
    await run(['update-index', '-z', '--index-info'], { input: index });
    for (const [flag, paths] of Object.entries(flags)) {
      if (paths.length) await run(['update-index', flag, '-z', '--stdin'], { input: nulInput(paths) });
    }
    await run(['update-index', '-q', '--ignore-submodules', '--refresh'], { accept: [1] });
  }
  return true;
}

const finishing =
  (home: string, checkout: Checkout): Finish =>
  async (outcome) => {
    const { id, patches, round: added, clearsRounds, head } = sequel.parse(outcome);
    const moved = head && (await moveHead(checkout, head)) ? head.patches : [];
    if (added && hasGrant(home, id)) addRound({ home, id }, added);
    await patchWorktrees(home, [...patches, ...moved], checkout.env);
    if (clearsRounds) await removeTree(undoFolder({ home, id }));
  };

/** Writes files into a checkout and records what follows from that, all or nothing. It is called within `withStage`. */
export function writeAndRecord(
  { home, id }: TaskRef,
  checkout: Checkout,
  writes: readonly FileWrite[],
  then: Omit<Sequel, 'id'>,
): Promise<void> {
  return writeAll(home, checkout, writes, { id, ...then }, finishing(home, checkout));
}

/** Finishes or undoes a write into this checkout that a kill cut short. The caller holds the repository's lock. */
export async function settle(home: string, checkout: Checkout): Promise<string[]> {
  return [(await recover(home, checkout, finishing(home, checkout))) ?? []].flat();
}

/** As `settle`, for a reader of the checkout, who takes the lock only if it is half-written. */
export async function awaitWhole(home: string, checkout: Checkout): Promise<string[]> {
  return isHalfWritten(checkout) ? withRepository(home, checkout.gitDir, () => settle(home, checkout)) : [];
}

/** Whether `mend` has anything to do. It starts no git. */
export function needsMending(worktree: Worktree, env: Env): boolean {
  const own = taskCheckout(worktree, env);
  return (
    isHalfWritten(userCheckout(worktree, env)) ||
    (!!own && (!worktree.root || !isLinked(worktree) || !isRegistered(worktree) || hasStage(own)))
  );
}

/** Brings a worktree's record from format 1, which has no `root` and whose one ref hid the task's branch. */
async function upgrade(ref: TaskRef, user: Checkout, { start, received }: Worktree): Promise<void> {
  if (!start || !received) return;
  // A fork that has not been applied has received less than it started from.
  const root =
    (await isAncestor(user, start, received)) || !openGrant(ref.home, ref.id).data?.forked_from ? start : received;
  await patchWorktrees(ref.home, [{ id: ref.id, patch: { start, received, root } }], user.env);
  await gitIn(user)(['update-ref', '-d', shadowingRef(ref.id)]);
}

/** Makes a worktree and its repository fit to work with, and gives notes for the user. The caller holds the repository's lock. */
export async function mend(ref: TaskRef, worktree: Worktree, env: Env): Promise<string[]> {
  const user = userCheckout(worktree, env);
  const notes = await settle(ref.home, user);
  const own = taskCheckout(worktree, env);
  if (!own) return notes;
  if (!isLinked(worktree) || !isRegistered(worktree)) {
    own.gitDir = await relinkWorktree(ref.id, worktree, env);
    const { start, received } = worktree;
    await patchWorktrees(ref.home, [{ id: ref.id, patch: { git_dir: own.gitDir, start, received } }], env);
    await repairSubmodules(own);
  }
  if (!worktree.root) await upgrade(ref, repositoryOf(worktree, env), worktreeOf(ref.home, ref.id) ?? worktree);
  return [...notes, ...(await settle(ref.home, own))];
}
