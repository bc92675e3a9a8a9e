import { parseChecklist, progressOf } from '../../core/checklist.ts';
import { parseInput } from '../../core/parse.ts';
import { claimKey } from '../../store/idempotency-keys.ts';
import { writeTaskFile } from '../../store/task-files.ts';
import { createTask } from '../../store/transaction.ts';
import { isInside } from '../../system/paths.ts';
import type { Env } from '../../system/project-paths.ts';
import { allowedAgent, type Caller } from '../caller.ts';
import { recordChild } from '../lineage.ts';
import { withQueue } from '../queue/queue.ts';
import { planRun, type RunPlan } from '../spec/create.ts';
import { localRunInput, type RunInput, runInput } from '../spec/input.ts';
import { checkStart } from '../spec/update.ts';
import type { Task } from '../views/task.ts';
import { viewAfter } from '../views/wait.ts';
import type { DryRun } from './dry-run.ts';

/** Stores a planned task and starts it. `checklist` is the text that its plan starts from. */
export function startTask({ ref, grant, config, agent, parent }: RunPlan, env: Env, checklist: string): void {
  const warnings = [...config.warnings, ...checkStart(agent, grant, config, env)];
  if (isInside(grant.cwd, ref.home) && grant.permission !== 'read_only') {
    warnings.push(`The workspace holds ${ref.home}, so a sandboxed command could change the settings of dispatch.`);
  }
  if (parent) recordChild(parent, ref);
  withQueue(ref.home, env, (wake) =>
    createTask(ref, grant, (tx) => {
      for (const warning of warnings) tx.warn(warning);
      const steps = grant.mode === 'plan' ? parseChecklist(checklist) : [];
      if (steps.length) {
        writeTaskFile(ref, 'plan.md', checklist);
        tx.emit({ type: 'plan', ...progressOf(steps) });
      }
      wake(tx, {}, parent?.id);
    }),
  );
}

/** Stores a task and starts it. All is checked first, so a refusal leaves nothing behind. */
export function runTask(caller: Caller, given: RunInput & { dry_run?: false }): Promise<Task>;
export function runTask(caller: Caller, given: RunInput & { dry_run: true }): Promise<DryRun>;
export function runTask(caller: Caller, given: RunInput): Promise<Task | DryRun>;
export async function runTask(caller: Caller, given: RunInput): Promise<Task | DryRun> {
  const input: RunInput = parseInput(caller.remote ? runInput : localRunInput, given);
  for (const name of input.fallback ?? []) allowedAgent(caller, name);
  input.agent = allowedAgent(caller, input.agent);
  if (input.pool !== undefined) return (await import('../backends/pool-run.ts')).runOnPool(caller, input);
  const plan = await planRun(caller, input);
  const env = { ...caller.env, ...input.env };
  if (input.dry_run) return (await import('./dry-run.ts')).describeRun(plan, env);
  const { ref, grant } = plan;
  const create = () => startTask(plan, env, grant.inbox[0]?.text ?? '');
  if (input.key === undefined) create();
  else ref.id = claimKey(ref.home, ref.root, input.key, ref.id, create);
  return viewAfter(caller, ref, input.wait_seconds);
}
