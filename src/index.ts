import { resolve } from 'node:path';
import { DispatchError } from './core/errors.ts';
import type { TaskEvent } from './core/events.ts';
import { parseInput } from './core/parse.ts';
import { listModels, type ModelList, type ModelsInput } from './setup/models.ts';
import { reportError } from './system/log.ts';
import { type AnswerInput, answerTask } from './tasks/actions/answer.ts';
import { type ApplyInput, applyTask, type Changes } from './tasks/actions/apply.ts';
import { type CancelInput, cancelTask } from './tasks/actions/cancel.ts';
import type { DryRun } from './tasks/actions/dry-run.ts';
import { type ResumeInput, resumeTask } from './tasks/actions/resume.ts';
import { runTask } from './tasks/actions/run.ts';
import type { Caller } from './tasks/caller.ts';
import type { RunInput } from './tasks/spec/input.ts';
import { type ContextInput, type FoundContext, fetchContext } from './tasks/views/context.ts';
import { type EventsInput, eventsInput, taskEvents } from './tasks/views/events.ts';
import { type InspectInput, type Inspection, inspectTask } from './tasks/views/inspect.ts';
import { type ListInput, listTasks, type TaskList } from './tasks/views/list.ts';
import type { Task } from './tasks/views/task.ts';
import { type WaitInput, waitForTasks } from './tasks/views/wait.ts';

export { classifyError, type ParsedOutput, parseOutput } from './agents/saved-output.ts';
export type { ErrorCode, ErrorInfo } from './core/errors.ts';
export type { Permission } from './core/permission.ts';
export type { Status } from './core/status.ts';
export type { PlanProgress, Question, Usage } from './core/task.ts';
export type { Delivery } from './core/worktree.ts';
export { type CopyOptions, copySkills, type DiscoverOptions, discoverSkills } from './setup/manage-skills.ts';
export type { CopyReport } from './skills/install.ts';
export type { RequirementChecker, Skill, SkillCatalogue, SkillProblem } from './skills/skill.ts';
export { skillBody } from './skills/text.ts';
export type {
  AnswerInput,
  ApplyInput,
  CancelInput,
  Changes,
  ContextInput,
  DryRun,
  EventsInput,
  FoundContext,
  InspectInput,
  Inspection,
  ListInput,
  ModelList,
  ModelsInput,
  ResumeInput,
  RunInput,
  Task,
  TaskEvent,
  TaskList,
  WaitInput,
};
export { DispatchError };

export interface DispatchOptions {
  /** The directory that calls come from. Default: the process's. */
  cwd?: string;
  /** The whole environment of workers, which also says where `~/.dispatch` is. Default: the process's. */
  env?: Readonly<Record<string, string | undefined>>;
  /** Stands in for the project's `.dispatch` folder. */
  root?: string;
}

export interface CallOptions {
  /** Ends a wait early. It never cancels the task. */
  signal?: AbortSignal;
}

/** Takes the arguments and gives the results of the MCP tools. A failed call throws a `DispatchError`. */
export interface Dispatch {
  /** Stores a task and starts it. The task outlives this process. */
  run(input: Omit<RunInput, 'dry_run'>, options?: CallOptions): Promise<Task>;
  /** Says what `run` would do. It starts and stores nothing. */
  dryRun(input: Omit<RunInput, 'dry_run'>): Promise<DryRun>;
  inspect(input: InspectInput): Promise<Inspection>;
  /** The project's tasks, newest first. */
  list(input?: ListInput): Promise<TaskList>;
  /** Returns once the tasks are neither queued nor running, or the time is up. */
  wait(input: WaitInput, options?: CallOptions): Promise<{ tasks: Task[]; timed_out: boolean }>;
  answer(input: AnswerInput, options?: CallOptions): Promise<Task>;
  /** Continues a stopped task's conversation, or steers one that runs. */
  resume(input: ResumeInput, options?: CallOptions): Promise<Task>;
  /** Returns once the task's processes are gone. */
  cancel(input: CancelInput): Promise<Task>;
  /** Shows a task's changes, and applies, commits, publishes, updates, reverts or discards them. */
  apply(input: ApplyInput): Promise<Changes>;
  /** Ranked snippets from earlier tasks, notes and docs. */
  context(input: ContextInput): Promise<FoundContext>;
  models(input?: ModelsInput): Promise<ModelList>;
  /** A task's events, uncut. With `follow` it goes on until the task is neither queued nor running. */
  events(input: EventsInput, options?: CallOptions): AsyncIterable<TaskEvent>;
}

function asDispatchError(error: unknown, env: Caller['env']): DispatchError {
  if (error instanceof DispatchError) return error;
  const { code, message, hint } = reportError(error, env);
  return Object.assign(new DispatchError(code, message, hint), { cause: error });
}

export function createDispatch({ cwd = '.', env = process.env, root }: DispatchOptions = {}): Dispatch {
  const caller: Caller = { cwd: resolve(cwd), env, root: root && resolve(cwd, root) };
  const bind =
    <Input, Result>(useCase: (caller: Caller, input: Input) => Promise<Result>) =>
    (input: Input, options?: CallOptions) =>
      useCase({ ...caller, signal: options?.signal }, input).catch((error) =>
        Promise.reject(asDispatchError(error, env)),
      );
  return {
    run: bind((from, input: Omit<RunInput, 'dry_run'>) => runTask(from, input)),
    dryRun: bind((from, input: RunInput) => runTask(from, { ...input, dry_run: true })),
    inspect: bind(inspectTask),
    list: bind(listTasks),
    wait: bind(waitForTasks),
    answer: bind(answerTask),
    resume: bind(resumeTask),
    cancel: bind(cancelTask),
    apply: bind(applyTask),
    context: bind(fetchContext),
    models: bind(listModels),
    async *events(input, options) {
      try {
        yield* taskEvents({ ...caller, signal: options?.signal }, parseInput(eventsInput, input));
      } catch (error) {
        throw asDispatchError(error, env);
      }
    },
  };
}
