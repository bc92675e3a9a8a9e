import { type Config, loadConfig } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { grantWatch, hasGrant, openGrant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import type { Transaction } from '../../store/transaction.ts';
import { isFolder } from '../../system/paths.ts';
import { watchUntil } from '../../system/watch.ts';
import { backendOf } from '../backends/backends.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { changeTask } from '../lifecycle/change.ts';
import { readTask } from '../lifecycle/state.ts';
import type { StatusDetail } from '../lifecycle/status.ts';
import { type Wake, withQueue } from '../queue/queue.ts';
import { defaultGrant } from '../spec/adopt.ts';
import { checkOwnTask } from '../spec/rights.ts';

/** How long a call waits for a cancel that is under way. */
const CANCEL_WAIT_MS = 20_000;

/** Changes a task so that it can go on, adopting it if it has no grant. */
export async function continueTask(
  caller: Caller,
  id: string,
  change: (tx: Transaction, config: Config, wake: (detail?: StatusDetail) => void) => void,
): Promise<TaskRef> {
  const ref = findTask(caller, id);
  const backend = backendOf(openGrant(ref.home, ref.id).data);
  await backend.refresh(ref, caller.env);
  const notCancelling = () => {
    const state = readTask(ref);
    return state.grant?.cancelling ? undefined : state;
  };
  const state = notCancelling() ?? (await watchUntil([grantWatch(ref)], notCancelling, { timeoutMs: CANCEL_WAIT_MS }));
  const beingCancelled = () => new DispatchError('conflict', 'The task is being cancelled.', 'Try again in a moment.');
  if (!state) throw beingCancelled();
  const seed = state.grant ?? defaultGrant(caller, state);
  checkOwnTask(caller, seed);
  if (!seed.worktree && !isFolder(seed.cwd)) {
    const hint = 'Put it back, or call from the project at its new place.';
    throw new DispatchError('invalid_state', `The task's directory ${seed.cwd} no longer exists.`, hint);
  }
  const config = loadConfig({ home: ref.home, root: ref.root, project: seed.project }, caller.env);
  const adopted = (tx: Transaction, wake: Wake) => {
    if (tx.grant.cancelling) throw beingCancelled();
    if (!state.grant && tx.grant === seed) {
      const cause = hasGrant(ref.home, ref.id) && !openGrant(ref.home, ref.id).data ? 'a damaged' : 'no';
      tx.warn(`The task had ${cause} grant on this machine, and was adopted with the permission ${seed.permission}.`);
    }
    change(tx, config, (detail) => wake(tx, detail, tx.grant.parent));
    backendOf(tx.grant).post(tx);
  };
  await withQueue(ref.home, caller.env, (wake) =>
    changeTask(ref, (tx) => adopted(tx, wake), { seed: state.grant ? undefined : seed }),
  );
  await backend.send(ref, caller.env);
  return ref;
}
