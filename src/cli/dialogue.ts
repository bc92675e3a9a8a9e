// What is asked of the person at the terminal.

import { DispatchError } from '../core/errors.ts';
import { isFinished } from '../core/status.ts';
import { approvalText, type Question } from '../core/task.ts';
import { answerTask } from '../tasks/actions/answer.ts';
import type { Caller } from '../tasks/caller.ts';
import { questionClosed } from '../tasks/views/narration.ts';
import { openQuestions } from '../tasks/views/status.ts';
import type { Task } from '../tasks/views/task.ts';
import { screenRows } from './format/columns.ts';
import type { Keyboard, Typed } from './keyboard.ts';
import { eraseRows, note, noteError, screenWidth, spellControls, toned } from './terminal.ts';

export type Asked = Omit<Question, 'question_id'>;

const SHORT_VERDICTS = new Map(Object.entries({ y: 'allow', yes: 'allow', n: 'deny', no: 'deny' }));

/** The answer that a line stands for: a number picks a choice, unless it is one. */
export function meaningOf(line: string, { kind, choices = [] }: Asked): string {
  const word = line.trim();
  if (kind === 'approval') return SHORT_VERDICTS.get(word.toLowerCase()) ?? word;
  return (/^\d+$/.test(word) && !choices.includes(word) && choices[Number(word) - 1]) || line;
}

/** Shows a question and reads a line. When `signal` aborts, the question is taken off the screen. */
export async function ask(keyboard: Keyboard, asked: Asked, signal?: AbortSignal) {
  const { kind, text, choices = [] } = asked;
  const isApproval = kind === 'approval';
  const shown = isApproval
    ? `Approve? ${spellControls(approvalText(asked))}`
    : [`? ${text.trimEnd()}`, ...choices.map((choice, at) => `  ${at + 1}. ${choice}`)].join('\n');
  await keyboard.forget();
  note(toned('yellow', shown));
  const typed = await keyboard.read(
    toned('bold', isApproval ? 'allow, always or deny [reason]: ' : 'answer: '),
    signal,
  );
  if (typed === 'withdrawn' && keyboard.isLive) {
    eraseRows(process.stderr, screenRows(shown, screenWidth(process.stderr)));
  }
  return typed;
}

/** Asks one of a task's questions, until a line is typed or the question is closed elsewhere. */
export async function askOpenQuestion(caller: Caller, id: string, question: Question, keyboard: Keyboard) {
  const over = new AbortController();
  const signal = AbortSignal.any([over.signal, caller.signal ?? []].flat());
  // A task that can no longer be read is reported by the next look at it.
  const stop = () => over.abort();
  questionClosed({ ...caller, signal }, id, question.question_id).then(stop, stop);
  const typed = await ask(keyboard, question, signal).finally(stop);
  if (typed === 'withdrawn' && !caller.signal?.aborted) note(toned('dim', 'The question was settled elsewhere.'));
  return typed;
}

/** Asks the task's first open question, and passes the answer on. One that is refused leaves it open. */
export async function answerInPlace(caller: Caller, task_id: string, keyboard: Keyboard): Promise<Typed> {
  const [question] = openQuestions(caller, task_id);
  if (!question) return 'withdrawn';
  const typed = await askOpenQuestion(caller, task_id, question, keyboard);
  if (typeof typed === 'string' || !typed.line.trim()) return typed;
  try {
    await answerTask(caller, { task_id, question_id: question.question_id, message: meaningOf(typed.line, question) });
  } catch (error) {
    if (!(error instanceof DispatchError)) throw error;
    noteError(error);
  }
  return typed;
}

/** After Ctrl-C. A second one leaves, which loses nothing. */
export async function askWhetherToCancel(keyboard: Keyboard): Promise<'cancel' | 'leave' | 'stay'> {
  await keyboard.forget();
  for (;;) {
    const typed = await keyboard.read(toned('bold', '[c]ancel the task, [l]eave it running, or Enter to stay: '));
    if (typeof typed === 'string') return 'leave';
    const word = typed.line.trim().toLowerCase();
    const choice = (['stay', 'cancel', 'leave'] as const).find((known) => known.startsWith(word));
    if (choice) return choice;
  }
}

export function howToReturn({ task_id, status }: Task): string {
  if (isFinished(status)) return `To continue: dispatch chat ${task_id}`;
  const state = status === 'input_required' ? 'waits for an answer' : 'goes on';
  return `Task ${task_id} ${state}.\nTo return to it: dispatch chat ${task_id}\nTo stop it: dispatch cancel ${task_id}`;
}
