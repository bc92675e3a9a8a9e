// The sender's side of a pool task. Its messages go into the grant's outbox, and the relay carries them.

import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { type PoolMessage, poolGrant, poolMessage } from '../../core/pool.ts';
import { isBusy, isFinished } from '../../core/status.ts';
import { type Grant, grantWatch, openGrant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import { removeTask, type Transaction, withTaskLock } from '../../store/transaction.ts';
import { logFault, reportError } from '../../system/log.ts';
import type { Env } from '../../system/project-paths.ts';
import { watchUntil } from '../../system/watch.ts';
import type { Caller } from '../caller.ts';
import { changeTask } from '../lifecycle/change.ts';
import { markCancelled, markQueued, type StatusDetail } from '../lifecycle/status.ts';
import { parentOf } from '../lineage.ts';
import { imagesAmong } from '../spec/attachments.ts';
import type { Resolve } from '../spec/create.ts';
import type { RunInput } from '../spec/input.ts';
import type { Backend } from './backend.ts';
import { queueAddress } from './pool-address.ts';
import { catchUp, ensureRelay, markedGrant, markForRelay, reviveRelays } from './relay.ts';

/** Refuses what names a program, a path or a conversation of this machine. */
function checkTravels({ options = {}, ...input }: RunInput): void {
  const local = {
    dry_run: input.dry_run,
    'worktree: false': input.worktree === false,
    env: input.env,
    agent_args: input.agent_args?.length,
    add_dirs: options.add_dirs?.length,
    allow: options.allow?.length,
    mcp_config: options.mcp_config,
    session_id: options.session_id,
    'an attached image': imagesAmong(options.attachments).length,
  };
  const names = Object.entries(local).flatMap(([name, given]) => (given ? [name] : []));
  if (!names.length) return;
  const message = `A pool task runs on another machine, and cannot have ${names.join(', ')}.`;
  throw new DispatchError('unsupported', message, 'Leave that out, or leave pool out.');
}

/** The pool worker looks up agents, aliases and skills, so their names travel as they were given. */
const resolve: Resolve = async (caller, call, cwd, config) => {
  checkTravels(call);
  if (parentOf(caller)) {
    const message = 'A worker cannot send a task to a pool, where its own limits would not hold.';
    throw new DispatchError('permission_denied', message, 'Leave pool out.');
  }
  const { agent, model, skills, permission } = call;
  const asked = { agent: agent || undefined, model, skills, permission };
  const pool = parseInput(poolGrant, { name: call.pool, queue: queueAddress(config.queue_url).digest, asked });
  if (!(await (await import('../../git/checkout.ts')).findCheckout(cwd, caller.env))) {
    const message = `A pool task takes a git repository along, and ${cwd} is not in one.`;
    throw new DispatchError('invalid_input', message, 'Run git init there, or leave pool out.');
  }
  return { input: { ...call, worktree: true }, agent: agent || 'default', progress: { pool } };
};

/** Moves what the inbox has gained to the outbox, with `more`, and marks the task for the relay. */
function post({ grant, ref }: Transaction, ...more: PoolMessage[]): void {
  const { pool } = grant;
  if (!pool) return;
  const messages = grant.inbox.flatMap(({ kind, text, question }) =>
    kind === 'prompt' ? [] : [{ kind, text, question_id: question?.question_id }],
  );
  grant.inbox = grant.inbox.filter(({ kind }) => kind === 'prompt');
  pool.outbox.push(...messages, ...more);
  // The mark is made before the change takes effect, so that no crash leaves a message that nobody looks for.
  if (!grant.queued) markForRelay(ref, pool.queue);
}

/** A pool task stays queued until a pool worker says otherwise. */
function start(tx: Transaction, _env: Env, detail: StatusDetail): void {
  const { grant } = tx;
  const wasStopped = isFinished(grant.status);
  const settings = { agent: detail.agent, model: detail.model ?? undefined, permission: detail.permission };
  // The message, if there is one, travels with the settings that it was sent with.
  const text = wasStopped && grant.inbox.at(-1)?.kind === 'message' ? grant.inbox.pop()?.text : undefined;
  markQueued(tx, detail);
  grant.queued = undefined;
  post(tx, ...(wasStopped ? [{ kind: 'message' as const, text, ...settings }] : []));
}

/** Calls the relay. The change is stored by then, so a fault shows in the task's activity, and fails no call. */
async function send(ref: TaskRef, env: Env): Promise<void> {
  const grant = markedGrant(ref);
  if (!grant) return;
  const fault = await ensureRelay(ref, grant, env).then(
    (runs) => (runs ? undefined : 'queue_url no longer names the queue that has this task.'),
    (error) => reportError(error, env).message,
  );
  if (!fault) return;
  await changeTask(ref, ({ grant: { pool } }) => {
    if (pool) pool.fault = fault;
  });
}

/** How long a call waits for a large repository to be sent. The task is stored by then, and the relay goes on. */
const SENDING_MS = 45_000;

/** Waits for the relay's word on a task that waits for no other. A task that it could not send is taken back. */
async function acknowledge(ref: TaskRef, { env, signal }: Caller): Promise<void> {
  const outcome = (): Grant | undefined => {
    reviveRelays(ref.home, env).catch((error) => logFault('a relay was not started', error, env));
    const grant = openGrant(ref.home, ref.id).data;
    return grant && (grant.after || grant.pool?.trip || grant.status !== 'queued') ? grant : undefined;
  };
  const grant = await watchUntil([grantWatch(ref)], outcome, { timeoutMs: SENDING_MS, signal });
  if (!grant?.error || grant.after || grant.pool?.trip) return;
  await withTaskLock(ref, () => removeTask(ref));
  throw new DispatchError(grant.error.code, grant.error.message, grant.error.hint, grant.error);
}

const CANCEL_WAIT_MS = 15_000;

/** Cancels the task here at once. A pool worker that is at it is given a while to confirm. */
async function cancel(ref: TaskRef, env: Env): Promise<void> {
  await catchUp(ref, env);
  const wasAtWork = await changeTask(ref, (tx) => {
    const { status, pool, queued } = tx.grant;
    if (isFinished(status)) return false;
    markCancelled(tx);
    if (!queued) post(tx, { kind: 'cancel' });
    return Boolean(pool?.trip) && status !== 'queued';
  });
  await send(ref, env);
  if (!wasAtWork) return;
  const outcome = () => {
    const { pool, status = 'cancelled' } = openGrant(ref.home, ref.id).data ?? {};
    if (!pool?.trip || isBusy(status) || (!pool.outbox.length && pool.trip.seen >= pool.trip.sent)) return true;
    return pool.fault ? false : undefined;
  };
  if (await watchUntil([grantWatch(ref)], outcome, { timeoutMs: CANCEL_WAIT_MS })) return;
  const warning = 'No worker had confirmed the cancel when the call returned. It stays on its way.';
  await changeTask(ref, (tx) => tx.warn(warning));
}

export const poolBackend: Backend = {
  name: 'pool',
  runsHere: false,
  canFork: false,
  resolve,
  nextAgent(agent) {
    parseInput(poolMessage, { kind: 'message', agent });
    return { agent: { name: agent }, alias: {} };
  },
  checkStart: () => [],
  start,
  post,
  send,
  acknowledge,
  cancel,
  refresh: catchUp,
};
