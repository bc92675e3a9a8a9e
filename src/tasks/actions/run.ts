import { parseChecklist, progressOf } from '../../core/checklist.ts';
import { parseInput } from '../../core/parse.ts';
import { openGrant } from '../../store/grant.ts';
import { claimKey, taskWithKey } from '../../store/idempotency-keys.ts';
import type { TaskRef } from '../../store/layout.ts';
import { writeTaskFile } from '../../store/task-files.ts';
import type { Transaction } from '../../store/transaction.ts';
import { logFault } from '../../system/log.ts';
import { isInside, realTarget, resolveUserPath } from '../../system/paths.ts';
import { type Env, userHome } from '../../system/project-paths.ts';
import { backendOf } from '../backends/backends.ts';
import { allowedAgent, type Caller, checkReach, pathsAt } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { createTask } from '../lifecycle/change.ts';
import { recordChild } from '../lineage.ts';
import { withQueue } from '../queue/queue.ts';
import { planRun, type RunPlan } from '../spec/create.ts';
import { localRunInput, type RunInput, runInput } from '../spec/input.ts';
import { checkSandbox } from '../spec/sandbox.ts';
import type { Task } from '../views/task.ts';
import { viewAfter } from '../views/wait.ts';
import type { DryRun } from './dry-run.ts';

/** Stores a planned task and starts it. `checklist` is the text that its plan starts from. */
export async function startTask(plan: RunPlan, env: Env, checklist: string): Promise<void> {
  const { ref, grant, config, agent, parent } = plan;
  const backend = backendOf(grant);
  const warnings = [...config.warnings, ...(plan.warnings ?? []), ...backend.checkStart(grant, config, env, agent)];
  if (isInside(grant.cwd, ref.home) && grant.permission !== 'read_only') {
    warnings.push(
      `The workspace holds ${ref.home}, so a command that is not in the sandbox of dispatch could change its settings.`,
    );
  }
  if (parent) recordChild(parent, ref);
  await withQueue(ref.home, env, (wake) =>
    createTask(ref, grant, (tx) => {
      for (const warning of warnings) tx.warn(warning);
      if (grant.mode === 'plan' && parseChecklist(checklist).length) beginPlan(tx, checklist);
      wake(tx, {}, parent?.id);
    }),
  );
  const { worktree } = grant;
  if (!worktree?.start || openGrant(ref.home, ref.id).data?.runner) return;
  // While the task waits, only a ref keeps the files that it starts from out of git's garbage.
  const { pinCommits, userCheckout } = await import('../../git/worktree.ts');
  await pinCommits(userCheckout(worktree, env), ref.id, worktree).catch((error) =>
    logFault('a start was not pinned', error, env),
  );
}

/** Gives a new task its `plan.md`. */
export function beginPlan(tx: Transaction, text: string): void {
  writeTaskFile(tx.ref, 'plan.md', text);
  tx.emit({ type: 'plan', ...progressOf(parseChecklist(text)) });
}

/** The task that an earlier call with this key made. Nothing else that the call names need still exist. */
function earlierTask(caller: Caller, { key, cwd = '.', dry_run }: RunInput): TaskRef | undefined {
  if (key === undefined || dry_run) return undefined;
  const folder = checkReach(caller, resolveUserPath(caller.cwd, cwd, userHome(caller.env)));
  const { home, root } = pathsAt(caller, realTarget(folder));
  const id = taskWithKey(home, root, key);
  return id === undefined ? undefined : findTask(caller, id);
}

/** Stores a task and starts it. All is checked first, so a refusal leaves nothing behind. */
export function runTask(caller: Caller, given: RunInput & { dry_run?: false }): Promise<Task>;
export function runTask(caller: Caller, given: RunInput & { dry_run: true }): Promise<DryRun>;
export function runTask(caller: Caller, given: RunInput): Promise<Task | DryRun>;
export async function runTask(caller: Caller, given: RunInput): Promise<Task | DryRun> {
  const input: RunInput = parseInput(caller.remote ? runInput : localRunInput, given);
  for (const name of input.fallback ?? []) allowedAgent(caller, name);
  input.agent = allowedAgent(caller, input.agent);
  const earlier = earlierTask(caller, input);
  if (earlier) return viewAfter(caller, earlier, input.wait_seconds);
  const backend = backendOf(input);
  const plan = await planRun(caller, input, backend.resolve);
  const env = { ...caller.env, ...input.env };
  if (input.dry_run) return (await import('./dry-run.ts')).describeRun(plan, env);
  const { ref, grant, agent, config } = plan;
  // A task of a pool has no agent here, and is checked where it runs.
  if (agent) await checkSandbox(agent, grant, config, env);
  const create = () => startTask(plan, env, grant.inbox[0]?.text ?? '');
  const id = input.key === undefined ? await create().then(() => ref.id) : await claimKey(ref, input.key, create);
  if (id === ref.id) await backend.acknowledge(ref, caller);
  return viewAfter(caller, id === ref.id ? ref : findTask(caller, id), input.wait_seconds);
}
