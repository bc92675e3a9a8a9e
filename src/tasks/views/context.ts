import { join, relative } from 'node:path';
import * as z from 'zod';
import type { Hit } from '../../context/search.ts';
import type { OnProblem, SourceFile, SourceType } from '../../context/source.ts';
import { messageOf } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import type { Status } from '../../core/status.ts';
import type { TaskRecord } from '../../core/task.ts';
import { clipJson, jsonBytes, oneLine, takeWithin } from '../../core/text.ts';
import { hasTaskFolder, tasksFolder } from '../../store/layout.ts';
import { idsIn } from '../../store/listing.ts';
import type { TaskState } from '../../store/record.ts';
import { taskFilePath } from '../../store/task-files.ts';
import type { Env, ProjectPaths } from '../../system/project-paths.ts';
import { type Caller, callerPaths, mayReach } from '../caller.ts';
import { mayReachTask } from '../find-task.ts';
import { readTask } from '../lifecycle/state.ts';
import { TASK_BYTES } from './task.ts';

export const contextInput = z.strictObject({
  query: z.string().trim().min(1, 'must hold the words to search for').max(2000),
  from: z.enum(['tasks', 'notes', 'docs', 'all']).optional(),
  limit: z.int().min(1).optional().describe('Default 5'),
  cwd: z.string().optional(),
});
export type ContextInput = z.input<typeof contextInput>;

interface Snippet {
  source_id: string;
  heading?: string;
  text: string;
}

export interface Source {
  id: string;
  type: SourceType;
  path: string;
  start_line: number;
  end_line: number;
  written_at: string;
  /** When this search read the file, or found it unchanged. */
  read_at: string;
  /** A doc and a completed task's result are authoritative. Notes, plans and unfinished work are supporting. */
  authority: 'authoritative' | 'supporting';
  task_id?: string;
  title?: string;
  status?: Status;
}

export interface FoundContext {
  /** The best first. */
  snippets: Snippet[];
  sources: Source[];
  /** Says that fewer snippets fit than were asked for. */
  cut?: string;
  /** What could not be searched. */
  problems?: string[];
}

const MAX_PROBLEMS = 5;
const PROBLEM_BYTES = 400;
/** More hits than could fit in a result. */
const MAX_HITS = 100;

function stateOf(paths: ProjectPaths, id: string, onProblem: OnProblem): TaskState | undefined {
  try {
    return readTask({ ...paths, id });
  } catch (error) {
    onProblem(messageOf(error));
    return undefined;
  }
}

/** The tasks' results and plans, newest first. No record is read, so a repeated search only looks at each file. */
function taskFiles(paths: ProjectPaths, onProblem: OnProblem): SourceFile[] {
  try {
    return idsIn(tasksFolder(paths.root)).flatMap((id): SourceFile[] => {
      const ref = { ...paths, id };
      if (!hasTaskFolder(ref)) return [];
      const task = { task_id: id, title: () => stateOf(paths, id, () => {})?.record.title };
      return [
        { type: 'task_result', path: taskFilePath(ref, 'output.md'), ...task },
        { type: 'task_plan', path: taskFilePath(ref, 'plan.md'), ...task },
      ];
    });
  } catch (error) {
    onProblem(`The tasks were not searched: ${messageOf(error)}`);
    return [];
  }
}

async function projectFiles({ project, root }: ProjectPaths, env: Env, onProblem: OnProblem): Promise<SourceFile[]> {
  const { markdownFiles } = await import('../../context/markdown-files.ts');
  const tasks = `${relative(project, tasksFolder(root))}/`;
  return (await markdownFiles(project, env, onProblem))
    .filter((path) => !path.startsWith(tasks))
    .map((path) => ({ type: path.split('/').includes('.agents') ? 'note' : 'doc', path: join(project, path) }));
}

async function filesFrom(from: ContextInput['from'], paths: ProjectPaths, env: Env, onProblem: OnProblem) {
  if (from === 'tasks') return taskFiles(paths, onProblem);
  const files = await projectFiles(paths, env, onProblem);
  const ofType = (wanted: SourceType) => files.filter(({ type }) => type === wanted);
  if (from === 'notes') return ofType('note');
  if (from === 'docs') return ofType('doc');
  return [...ofType('note'), ...ofType('doc'), ...taskFiles(paths, onProblem)];
}

function cite({ file, section, written_at, read_at }: Hit, id: string, record?: TaskRecord): [Snippet, Source] {
  const { type, path, task_id } = file;
  const { heading, text, start_line, end_line } = section;
  const isFinal = type === 'doc' || (type === 'task_result' && record?.status === 'completed');
  const authority = isFinal ? 'authoritative' : 'supporting';
  const task = { task_id, title: record && oneLine(record.title, 200), status: record?.status };
  return [
    { source_id: id, heading: heading || undefined, text },
    { id, type, path, start_line, end_line, written_at, read_at, authority, ...task },
  ];
}

/** The passages of the project's tasks, notes and docs that best match a query. */
export async function fetchContext(caller: Caller, given: ContextInput): Promise<FoundContext> {
  const { query, from = 'all', limit = 5, cwd } = parseInput(contextInput, given);
  const paths = callerPaths(caller, cwd);
  const met = new Set<string>();
  const report: OnProblem = (message) => void met.add(message);

  const { searchFiles } = await import('../../context/search.ts');
  const files = await filesFrom(from, paths, caller.env, report);
  const cited: [Snippet, Source][] = [];
  for (const hit of searchFiles(`${paths.project}\0${paths.root}\0${from}`, files, query, MAX_HITS, report)) {
    const state = hit.file.task_id ? stateOf(paths, hit.file.task_id, report) : undefined;
    const mayRead = hit.file.task_id ? mayReachTask(caller, state?.grant) : mayReach(caller, hit.file.path);
    if (mayRead) cited.push(cite(hit, `s${cited.length + 1}`, state?.record));
    if (cited.length === limit) break;
  }

  const problems = [...met].slice(0, MAX_PROBLEMS).map((message) => clipJson(message, PROBLEM_BYTES));
  if (met.size > MAX_PROBLEMS) problems.push(`And ${met.size - MAX_PROBLEMS} more.`);
  const shown = takeWithin(cited, TASK_BYTES - jsonBytes(problems));
  const cut = `Only the best ${shown.length} snippets fit. For others, narrow the query or give from.`;
  return {
    snippets: shown.map(([snippet]) => snippet),
    sources: shown.map(([, source]) => source),
    cut: shown.length < cited.length ? cut : undefined,
    problems: problems.length ? problems : undefined,
  };
}
