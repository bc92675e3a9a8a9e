import { isBusy } from '../../core/status.ts';
import { approvalText, type PlanProgress, type Question, type Usage } from '../../core/task.ts';
import { oneLine } from '../../core/text.ts';
import type { Task } from '../../tasks/views/task.ts';
import { spellControls, type Text, type Tone, toned } from '../terminal.ts';
import { type Column, labelled, paragraphs, table, warningLines } from './columns.ts';

export function formatPlan({ done, total, current }: PlanProgress): string {
  return `${done} of ${total} done${current ? `, now: ${current}` : ''}`;
}

export function formatUsage({ input_tokens, output_tokens, cost_usd, estimated_cost_usd }: Usage): string {
  const reported = cost_usd === null ? [] : [`$${cost_usd.toFixed(4)}`];
  const estimated = estimated_cost_usd === undefined ? [] : [`about $${estimated_cost_usd.toFixed(4)} (estimated)`];
  const cost = [...reported, ...estimated].join(' and ') || 'cost unknown';
  return `${input_tokens} tokens in, ${output_tokens} out, ${cost}`;
}

/** A question, and the command that answers it. */
export function formatQuestion(taskId: string, question: Question): string {
  const { question_id, kind, text, choices = [] } = question;
  const isApproval = kind === 'approval';
  const answer = isApproval ? '<allow, always or deny>' : '"<answer>"';
  return [
    isApproval
      ? `Approval ${question_id}: ${spellControls(approvalText(question))}`
      : `Question ${question_id}: ${text}`,
    ...(isApproval ? [] : choices.map((choice) => `  - ${choice}`)),
    `To answer: dispatch answer ${taskId} --question-id ${question_id} ${answer}`,
  ].join('\n');
}

/** What the task needs from the user, with the commands in place of the tool calls that `next` names. */
export function formatNext({ task_id, status, questions = [], error }: Task): string {
  if (status === 'completed') return '';
  if (isBusy(status)) return `To follow it: dispatch events ${task_id} --follow`;
  if (status === 'input_required') return paragraphs(questions.map((question) => formatQuestion(task_id, question)));
  const cause = error ? `error (${error.code}): ${error.message}\n${error.hint}\n` : '';
  return `${cause}To continue: dispatch resume ${task_id}`;
}

export const formatWorker = ({ agent, model, permission }: Task): string =>
  [agent, model, permission].filter(Boolean).join(', ');

export function formatFacts(task: Task): string {
  return labelled({
    task: task.task_id,
    title: task.title,
    status: task.status,
    agent: formatWorker(task),
    sandbox: task.sandbox,
    directory: task.cwd,
    delivery: task.delivery,
    tags: task.tags?.join(', '),
    updated: task.updated_at,
    activity: task.activity,
    plan: task.plan && formatPlan(task.plan),
    changed: task.files_changed?.join('\n'),
    denied: task.denied?.join('\n'),
    warnings: task.warnings?.join('\n'),
    usage: task.usage && formatUsage(task.usage),
    cut: task.cut,
  });
}

export function formatTask(task: Task): string {
  const rest = task.result_truncated ? `The result is cut. For all of it: dispatch wait ${task.task_id}` : undefined;
  return paragraphs([formatFacts(task), task.result, rest, formatNext(task)]);
}

const AGES = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
] as const;

function age(time = ''): string {
  const passed = Math.max(0, Date.now() - Date.parse(time)) || 0;
  const [unit, length] = AGES.find(([, length]) => passed >= length) ?? ['s', 1000];
  return `${Math.floor(passed / length)}${unit}`;
}

const STATUS_TONES: Readonly<Record<string, Tone>> = {
  queued: 'dim',
  running: 'cyan',
  input_required: 'yellow',
  completed: 'green',
  failed: 'red',
  cancelled: 'dim',
  interrupted: 'red',
};

const TASK_COLUMNS: Column[] = [
  { heading: 'ID' },
  { heading: 'STATUS', tone: (status) => STATUS_TONES[status] },
  { heading: 'AGENT', shrinks: true },
  { heading: 'AGE', right: true },
  { heading: 'TITLE', shrinks: true },
];

export const taskRow = (task: Task): string[] => [
  task.task_id,
  task.status,
  task.agent,
  age(task.created_at),
  oneLine(task.title, 200),
];

export const formatTaskTable = (tasks: readonly Task[]): Text =>
  tasks.length ? table(TASK_COLUMNS, tasks.map(taskRow)) : 'No tasks.\n';

function formatDuration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 10) return `${(ms / 1000).toFixed(1)}s`;
  if (seconds < 60) return `${seconds}s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes}m ${seconds % 60}s` : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

/** Where a task stands, with time and cost once it has stopped. The time counts from `since`. */
export function closingLine(task: Task, since = Date.parse(task.created_at ?? '')): Text {
  const passed = Math.max(0, Date.parse(task.updated_at ?? '') - since) || 0;
  const cost = task.usage ? formatUsage(task.usage) : 'cost unknown';
  const spent = isBusy(task.status) ? '' : ` after ${formatDuration(passed)} (${cost})`;
  return [`Task ${task.task_id}: `, { tone: STATUS_TONES[task.status], text: task.status }, spent];
}

/** What went wrong or was refused on the way. */
export const cautions = (task: Task): string[] => [
  ...warningLines(task.warnings),
  ...(task.denied ?? []).map((action) => `denied: ${action}`),
];

export function closingNotes(task: Task, since?: number): Text[] {
  const changed = task.status === 'completed' && task.worktree && task.delivery === 'pending';
  const next = changed ? `To review its changes: dispatch apply ${task.task_id}` : formatNext(task);
  return [...cautions(task).map((line) => toned('yellow', line)), closingLine(task, since), next].filter(Boolean);
}
