import { workingFolder } from '../tasks/caller.ts';
import { watchTasks } from '../tasks/views/feed.ts';
import { type SearchInput, searchTasks } from '../tasks/views/search.ts';
import type { Task } from '../tasks/views/task.ts';
import type { Context } from './command.ts';
import { columns, screenRows } from './format/columns.ts';
import { formatTaskTable, taskRow } from './format/task.ts';
import { eraseRows, isScreen, print, printJson, screenWidth, wordsOf } from './terminal.ts';

const AGE_REFRESH_MS = 1000;

/** Draws the table over the last one. It is kept shorter than the screen, since rows that scroll off stay. */
function redrawing(): (tasks: Task[]) => void {
  let [latest, drawn]: [Task[] | undefined, string] = [undefined, ''];
  function draw(): void {
    if (!latest) return;
    const text = formatTaskTable(latest.slice(0, Math.max(1, (process.stdout.rows || 24) - 2)));
    if (wordsOf(text) === drawn) return;
    if (drawn) eraseRows(process.stdout, screenRows(drawn.trimEnd(), screenWidth(process.stdout)));
    print(text);
    drawn = wordsOf(text);
  }
  setInterval(draw, AGE_REFRESH_MS).unref();
  process.stdout.on('resize', draw);
  return (tasks) => {
    latest = tasks;
    draw();
  };
}

/** The list once, and then each task that is new or has another status. */
function appending(json: boolean): (tasks: Task[]) => void {
  let known: Map<string, string> | undefined;
  return (tasks) => {
    const changed = tasks.filter(({ task_id, status }) => known?.get(task_id) !== status);
    if (json && (changed.length || tasks.length !== known?.size)) printJson({ ok: true, data: { tasks } });
    else if (!known) print(formatTaskTable(tasks));
    else if (changed.length) print(columns(changed.map(taskRow)));
    known = new Map(tasks.map(({ task_id, status }) => [task_id, status]));
  };
}

/** Goes on until the process is ended. */
export async function watchList(filters: SearchInput, { caller, json }: Context): Promise<undefined> {
  const show = !json && isScreen(process.stdout) ? redrawing() : appending(json);
  for await (const _change of watchTasks({ ...caller, cwd: workingFolder(caller, filters.cwd) })) {
    show((await searchTasks(caller, filters)).tasks);
  }
}
