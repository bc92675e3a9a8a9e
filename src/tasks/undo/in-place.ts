// The actions of `apply` on a task that edits the user's files in place.

import { loadConfig } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { type Checkout, findCheckout, gitIn, headOf, nulInput, nulList, withScratch } from '../../git/checkout.ts';
import { withDiskVersions } from '../../git/snapshot.ts';
import { treeOf } from '../../git/trees.ts';
import { withRepository } from '../../git/worktree.ts';
import type { TaskState } from '../../store/record.ts';
import { isFolder } from '../../system/paths.ts';
import { releaseRunner } from '../backends/local.ts';
import type { Caller } from '../caller.ts';
import { readTask } from '../lifecycle/state.ts';
import { checkCeiling, checkOwnTask } from '../spec/rights.ts';
import { checkStopped, type Request } from '../worktree/actions.ts';
import { checkRevision } from '../worktree/change.ts';
import { describe } from '../worktree/diff.ts';
import { awaitWhole, settle } from '../worktree/record.ts';
import type { Outcome } from '../worktree/result.ts';
import { revert } from './revert.ts';
import { readRounds } from './rounds.ts';
import { endTurn, filesFromTop, forgetTurn, openTurn } from './turns.ts';

/** The diff of a task in place is that of its files against HEAD. */
function diff({ ref, record }: TaskState, given: Checkout, { revision: held }: Request): Promise<Outcome> {
  return withScratch(async (objects) => {
    const checkout = { ...given, objects };
    const paths = filesFromTop(checkout, record);
    const input = nulInput(paths.map((path) => `./${path}`));
    const ignored = nulList(
      paths.length ? await gitIn(checkout)(['check-ignore', '-z', '--stdin'], { input, accept: [1, 128] }) : '',
    );
    const from = await treeOf(checkout, await headOf(checkout));
    const to = await withDiskVersions(
      checkout,
      from,
      paths.filter((path) => !ignored.includes(`./${path}`)),
    );
    const revision = `${to.slice(0, 10)}${from.slice(0, 6)}`;
    checkRevision({ revision, isPending: true }, held);
    return { ...(await describe(ref, checkout, from, to)), revision, applied: true };
  });
}

export async function actInPlace(caller: Caller, state: TaskState, request: Request): Promise<Outcome> {
  const [{ ref, grant, record }, { action }] = [state, request];
  const checkout = grant && isFolder(grant.cwd) ? await findCheckout(grant.cwd, caller.env) : undefined;
  if (!grant || !checkout || (action !== 'diff' && action !== 'revert')) {
    const message = `The task has no worktree${checkout ? '' : ' and is in no repository'}: it edits the files in place.`;
    const undo = checkout ? ' To undo its work, use revert.' : '';
    throw new DispatchError(
      'invalid_state',
      message,
      `Read files_changed.${undo} Use worktree: true to review before applying.`,
    );
  }
  if (action === 'diff') {
    const warnings = await awaitWhole(ref.home, checkout);
    return { ...(await diff(state, checkout, request)), warnings };
  }
  checkOwnTask(caller, grant);
  checkCeiling(caller, loadConfig({ ...ref, project: grant.project }, caller.env), 'ask', 'To revert');
  return withRepository(ref.home, checkout.gitDir, async () => {
    const notes = await settle(ref.home, checkout);
    checkStopped(readTask(ref).grant ?? grant, action);
    if (request.revision !== undefined) await diff(state, checkout, request);
    // A runner that is closing its agent has yet to record the last turn.
    if (openTurn(ref)) await releaseRunner(ref);
    const cutShort = openTurn(ref);
    if (cutShort) {
      await endTurn(ref, checkout, cutShort, filesFromTop(checkout, record));
      await forgetTurn(ref);
      notes.push("The last turn was cut short, so all that changed since it began counts as the task's.");
    }
    if (!readRounds(ref).length && record.files_changed.length && !cutShort) {
      notes.push(
        'No earlier copy of its files is kept: it was reverted already, or ran before dispatch kept such copies.',
      );
    }
    const { warnings = [], ...outcome } = await revert(ref, grant, checkout);
    return { ...outcome, warnings: [...notes, ...warnings] };
  });
}
