import * as z from 'zod';
import { parseInput } from '../core/parse.ts';
import { exceeds, permission } from '../core/permission.ts';
import { answerInput, answerTask } from '../tasks/actions/answer.ts';
import { applyInput, applyTask } from '../tasks/actions/apply.ts';
import { cancelInput, cancelTask } from '../tasks/actions/cancel.ts';
import { resumeInput, resumeTask } from '../tasks/actions/resume.ts';
import { runTask } from '../tasks/actions/run.ts';
import { taskId } from '../tasks/arguments.ts';
import { type Caller, callerConfig, callerPaths } from '../tasks/caller.ts';
import { findTask } from '../tasks/find-task.ts';
import { knownAgents } from '../tasks/spec/choose-agent.ts';
import { runInput } from '../tasks/spec/input.ts';
import { groupCharges, localDay, projectCharges } from '../tasks/views/cost.ts';
import { type Choices, PAGE_EVENTS, type SpendingChart } from './protocol.ts';
import { eventsBetween } from './task-feed.ts';

const CHART_DAYS = 14;

const action =
  <Schema extends z.ZodType>(schema: Schema, call: (caller: Caller, input: z.output<Schema>) => unknown) =>
  (caller: Caller, input: unknown) =>
    call(caller, parseInput(schema, input));

function spending(caller: Caller): SpendingChart {
  const midnight = (back: number) => new Date().setHours(-24 * back, 0, 0, 0);
  const charges = [
    ...new Map((caller.dirs ?? ['.']).map((cwd) => [callerPaths(caller, cwd).root, cwd])).values(),
  ].flatMap((cwd) => projectCharges(caller, midnight(CHART_DAYS - 1), cwd));
  return {
    days: Array.from({ length: CHART_DAYS }, (_, at) => localDay(midnight(CHART_DAYS - 1 - at))),
    agents: groupCharges(charges, ({ agent }) => [agent]).map((total) => ({
      ...total,
      byDay: groupCharges(charges, ({ agent, day }) => (agent === total.key ? [day] : [])),
    })),
  };
}

function choices(caller: Caller): Choices {
  const config = callerConfig(caller);
  const installed = knownAgents(config, caller.env).filter(({ program }) => program);
  const names = new Set([...installed.map(({ name }) => name), ...Object.keys(config.aliases)]);
  return {
    dirs: caller.dirs ?? [caller.cwd],
    agents: caller.only ? [caller.only.name] : [...names],
    permissions: permission.options.filter((name) => !exceeds(name, config.max_permission)),
  };
}

/** What the page can ask for. Each change is the use case that the MCP tool of that name calls. */
export const ACTIONS = {
  run: action(runInput, (caller, input) => runTask(caller, input)),
  answer: action(answerInput, answerTask),
  resume: action(resumeInput, resumeTask),
  cancel: action(cancelInput, cancelTask),
  apply: action(applyInput, applyTask),
  earlier: action(z.object({ task_id: taskId, before: z.int() }), (caller, { task_id, before }) =>
    eventsBetween(findTask(caller, task_id), Math.max(0, before - 1 - PAGE_EVENTS), before - 1),
  ),
  spending: action(z.object({}), spending),
  choices: action(z.object({}), choices),
};
