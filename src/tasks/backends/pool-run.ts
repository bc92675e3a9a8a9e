import { loadConfig } from '../../config/load.ts';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { poolGrant } from '../../core/pool.ts';
import { FORMAT_VERSION } from '../../core/task.ts';
import { findCheckout } from '../../git/snapshot.ts';
import { type Grant, newGrant, openGrant } from '../../store/grant.ts';
import { claimKey } from '../../store/idempotency-keys.ts';
import { newTaskId, type TaskRef } from '../../store/layout.ts';
import { createTask, removeTask, withTaskLock } from '../../store/transaction.ts';
import { watchUntil } from '../../system/watch.ts';
import { checkText } from '../arguments.ts';
import { type Caller, pathsAt, workingFolder } from '../caller.ts';
import { findTask } from '../lifecycle/state.ts';
import { parentOf } from '../lineage.ts';
import { nudgeQueue, withQueue } from '../queue/queue.ts';
import { attachmentText, imagesAmong } from '../spec/attachments.ts';
import { modeOf, promptOf, titleOf } from '../spec/create.ts';
import type { RunInput } from '../spec/input.ts';
import { resolveOptions } from '../spec/options.ts';
import { checkCeiling, usualPermission } from '../spec/rights.ts';
import type { Task } from '../views/task.ts';
import { grantWatch, viewAfter } from '../views/wait.ts';
import { planWorktree } from '../worktree.ts';
import { queueAddress } from './pool-address.ts';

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

async function planPoolRun(caller: Caller, input: RunInput) {
  checkTravels(input);
  if (parentOf(caller)) {
    const message = 'A worker cannot send a task to a pool, where its own limits would not hold.';
    throw new DispatchError('permission_denied', message, 'Leave pool out.');
  }
  const cwd = workingFolder(caller, input.cwd);
  const paths = pathsAt(caller, cwd);
  const config = loadConfig(paths, caller.env);
  const { agent, model, skills } = input;
  const asked = { agent: agent || undefined, model, skills, permission: input.permission };
  const pool = parseInput(poolGrant, { name: input.pool, queue: queueAddress(config.queue_url).digest, asked });
  const request = promptOf(input, cwd, caller);
  const permission = input.permission ?? usualPermission(caller, config);
  checkCeiling(caller, config, permission);
  if (input.verify) checkCeiling(caller, config, 'auto', 'A verify command');
  const { attachments = [], ...options } = (await resolveOptions(caller, cwd, permission, input.options ?? {})).options;
  const prompt = checkText('prompt', [request, ...attachments.map(attachmentText)].join('\n\n'));
  const after = [...new Set((input.after ?? []).map((id) => findTask(caller, id).id))];
  if (!(await findCheckout(cwd, caller.env))) {
    const message = `A pool task takes a git repository along, and ${cwd} is not in one.`;
    throw new DispatchError('invalid_input', message, 'Run git init there, or leave pool out.');
  }
  const ref = { id: newTaskId(), home: paths.home, root: paths.root };
  const { tags = [], timeout_seconds, verify, fallback } = input;
  const grant = newGrant({
    ...{ tags, model, permission, cwd, timeout_seconds, options, verify, fallback, pool },
    format_version: FORMAT_VERSION,
    task_id: ref.id,
    title: titleOf(request, input.title),
    agent: agent || 'default',
    mode: modeOf(input),
    project: paths.project,
    root: paths.root,
    after: after.length ? after : undefined,
    awaiting: after,
    status: 'queued',
    inbox: [{ id: 0, kind: 'prompt', text: prompt }],
  });
  await planWorktree(grant, ref, caller.env, !after.length);
  return { ref, grant, warnings: config.warnings };
}

/** For a large repository. The task is stored by then, and the relay goes on. */
const SENDING_MS = 45_000;

/** Waits for the relay's word. A task that it could not send is taken back. */
async function awaitSending(caller: Caller, ref: TaskRef): Promise<void> {
  const outcome = (): Grant | undefined => {
    nudgeQueue(ref.home, caller.env);
    const grant = openGrant(ref.home, ref.id).data;
    return grant && (grant.pool?.trip || grant.status !== 'queued') ? grant : undefined;
  };
  const grant = await watchUntil([grantWatch(ref)], outcome, { timeoutMs: SENDING_MS, signal: caller.signal });
  if (!grant?.error || grant.pool?.trip) return;
  withTaskLock(ref, () => removeTask(ref));
  throw new DispatchError(grant.error.code, grant.error.message, grant.error.hint, grant.error);
}

/** Stores a task and has the relay send it to a pool. Agents, aliases and skills are looked up by the worker. */
export async function runOnPool(caller: Caller, input: RunInput): Promise<Task> {
  const { ref, grant, warnings } = await planPoolRun(caller, input);
  const create = () =>
    withQueue(ref.home, caller.env, (wake) =>
      createTask(ref, grant, (tx) => {
        for (const warning of warnings) tx.warn(warning);
        wake(tx);
      }),
    );
  if (input.key === undefined) create();
  else ref.id = claimKey(ref.home, ref.root, input.key, ref.id, create);
  if (ref.id === grant.task_id && !grant.after) await awaitSending(caller, ref);
  return viewAfter(caller, ref, input.wait_seconds);
}
