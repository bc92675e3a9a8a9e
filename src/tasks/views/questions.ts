import type { Question } from '../../core/task.ts';
import type { Caller } from '../caller.ts';
import { findTask, readTask } from '../lifecycle/state.ts';
import { projectTasks } from './list.ts';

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
