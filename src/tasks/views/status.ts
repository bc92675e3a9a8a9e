import { isFinished, type Status } from '../../core/status.ts';
import type { Question } from '../../core/task.ts';
import { dispatchHome } from '../../system/project-paths.ts';
import type { Caller } from '../caller.ts';
import { findTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { nudgeQueue } from '../queue/queue.ts';
import { projectTasks } from './list.ts';
import { shortTask, type Task, viewTask } from './task.ts';

interface ProjectStatus {
  counts: Partial<Record<Status, number>>;
  /** The tasks that are under way or wait for an answer, newest first. */
  tasks: Task[];
  /** Task folders that could not be read. */
  problems?: string[];
}

export function taskStatus(caller: Caller, id: string): Task {
  const ref = findTask(caller, id);
  void nudgeQueue(ref.home, caller.env);
  return viewTask(readTask(ref));
}

/** As `taskStatus`, once a queue that nobody was left to move has been moved. */
export async function freshTaskStatus(caller: Caller, id: string): Promise<Task> {
  await nudgeQueue(dispatchHome(caller.env), caller.env);
  return taskStatus(caller, id);
}

export async function projectStatus(caller: Caller): Promise<ProjectStatus> {
  await nudgeQueue(dispatchHome(caller.env), caller.env);
  const summary: ProjectStatus = { counts: {}, tasks: [] };
  const report = (message: string) => {
    summary.problems = [...(summary.problems ?? []), message];
  };
  for (const state of projectTasks(caller, {}, report)) {
    const { status } = state.record;
    summary.counts[status] = (summary.counts[status] ?? 0) + 1;
    if (!isFinished(status)) summary.tasks.push(shortTask(state));
  }
  return summary;
}

interface TaskQuestion extends Question {
  task_id: string;
  title: string;
}

/** The open questions, uncut, of one task or of the whole project. */
export function openQuestions(caller: Caller, id?: string): TaskQuestion[] {
  const states =
    id === undefined ? [...projectTasks(caller, { status: 'input_required' })] : [readTask(findTask(caller, id))];
  return states.flatMap(({ ref, record }) =>
    record.questions.map((question) => ({ task_id: ref.id, title: record.title, ...question })),
  );
}
