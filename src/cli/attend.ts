// How run, answer and resume stay with a task once it is at work.
import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';
import { isBusy } from '../core/status.ts';
import { cancelTask } from '../tasks/actions/cancel.ts';
import type { Caller } from '../tasks/caller.ts';
import { taskEvents } from '../tasks/views/events.ts';
import type { Bookmark } from '../tasks/views/narration.ts';
import { taskStatus } from '../tasks/views/status.ts';
import type { Task } from '../tasks/views/task.ts';
import { waitForTasks } from '../tasks/views/wait.ts';
import type { Context, Outcome } from './command.ts';
import { answerInPlace, askWhetherToCancel, howToReturn } from './dialogue.ts';
import { LEFT_BY_USER, taskExitCode } from './exit-codes.ts';
import { closingNotes, formatNext } from './format/task.ts';
import { hasKeyboard, withKeyboard } from './keyboard.ts';
import { Narrator, printResult } from './narrator.ts';
import { note, printJson, toned } from './terminal.ts';

export const attendFlags = {
  follow: z.boolean().optional().describe('Show the work as it happens, until the task stops or asks'),
  wait: z.boolean().optional().describe('Show nothing until the task stops or asks'),
  quiet: z.boolean().optional().describe('Wait, and print only the result'),
};

interface Attendance {
  style: 'detach' | 'wait' | 'follow';
  /** Without it, for as long as the task is busy. */
  seconds?: number;
  quiet?: boolean;
}

type Flags = { detach?: boolean; follow?: boolean; wait?: boolean; quiet?: boolean; wait_seconds?: number };

/** Parts the flags that say how to attend from the use case's own input. */
export function splitAttendance<Input extends Flags>(given: Input, usual: Attendance['style'] = 'detach') {
  const { detach, follow, wait, quiet, wait_seconds: seconds, ...input } = given;
  if (detach && (follow || wait || seconds)) {
    throw new DispatchError(
      'invalid_input',
      '--detach cannot be combined with a wait or --follow.',
      'Give one of them.',
    );
  }
  const unasked = detach || seconds === 0 ? 'detach' : quiet ? 'follow' : usual;
  const attendance: Attendance = { style: follow ? 'follow' : wait || seconds ? 'wait' : unasked, seconds, quiet };
  return { attendance, input };
}

/** Runs `watch` until it ends. False where Ctrl-C cut it short. */
async function untilCtrlC(caller: Caller, watch: (caller: Caller) => Promise<void>): Promise<boolean> {
  const pressed = new AbortController();
  const onSignal = () => pressed.abort();
  process.once('SIGINT', onSignal);
  try {
    await watch({ ...caller, signal: AbortSignal.any([pressed.signal, caller.signal ?? []].flat()) });
  } finally {
    process.off('SIGINT', onSignal);
  }
  return !pressed.signal.aborted;
}

/** Watches, and on a terminal asks what needs asking. False where the user left. */
async function stay(
  caller: Caller,
  task_id: string,
  watch: (caller: Caller) => Promise<void>,
  may: { ask: boolean; answer: boolean },
): Promise<boolean> {
  for (;;) {
    if (await untilCtrlC(caller, watch)) {
      const { status } = taskStatus(caller, task_id);
      if (caller.signal?.aborted) return true;
      if (isBusy(status)) continue;
      if (status !== 'input_required' || !may.answer) return true;
      const reply = await withKeyboard((keyboard) => answerInPlace(caller, task_id, keyboard));
      if (reply === 'end') return true;
      if (reply !== 'interrupt') continue;
    }
    const choice = may.ask ? await withKeyboard(askWhetherToCancel) : 'leave';
    if (choice === 'leave') return false;
    if (choice === 'cancel') await cancelTask(caller, { task_id });
  }
}

/** Stays with the task as asked. `from` is where it stood before the call. */
export async function attend(task: Task, attendance: Attendance, context: Context, from?: Bookmark): Promise<Outcome> {
  const { task_id } = task;
  const { style, seconds, quiet } = attendance;
  if (style === 'detach') return { data: task, text: task_id, notes: quiet ? [] : closingNotes(task) };

  const signal = seconds === undefined ? undefined : AbortSignal.timeout(Math.ceil(seconds * 1000));
  const caller = { ...context.caller, signal };
  const shows = style === 'follow' && !quiet;
  const narrator = shows && !context.json ? new Narrator(task_id, from) : undefined;
  let since = from?.seq ?? 0;
  async function watch(watcher: Caller): Promise<void> {
    if (narrator) return narrator.follow(watcher);
    if (shows) {
      for await (const event of taskEvents(watcher, { task_id, since, follow: true })) {
        since = event.seq;
        printJson(event);
      }
    }
    while (!watcher.signal?.aborted && isBusy(taskStatus(watcher, task_id).status)) {
      await waitForTasks(watcher, { task_ids: [task_id] });
    }
  }

  const ask = !context.json && hasKeyboard();
  if (narrator) note(toned('dim', `Task ${task_id} is with ${task.agent}. It goes on if you leave.`));
  const stayed = await stay(caller, task_id, watch, { ask, answer: ask && style === 'follow' });
  const ended = taskStatus(caller, task_id);
  if (narrator) narrator.finish(caller, ended);
  else if (!context.json) printResult(caller, ended);
  if (!stayed) return { data: ended, notes: [howToReturn(ended)], exitCode: LEFT_BY_USER };
  const notes = quiet ? [formatNext(ended)].filter(Boolean) : closingNotes(ended, from?.time);
  return { data: ended, notes, exitCode: taskExitCode(ended) };
}
