import { TaskState as RemoteState, Task } from '@a2a-js/sdk';
import { DispatchError, type ErrorInfo } from '../../core/errors.ts';
import { isFinished, type Status } from '../../core/status.ts';
import { approvalText, type Question } from '../../core/task.ts';
import type { Caller } from '../../tasks/caller.ts';
import { findTask } from '../../tasks/find-task.ts';
import { readTask } from '../../tasks/lifecycle/state.ts';
import { taskEvents } from '../../tasks/views/events.ts';
import { resultPages } from '../../tasks/views/export.ts';
import { promptOf } from '../conversations.ts';

const HISTORY = 100;
const CONTEXT_TAG = 'a2a:';

const STATES: Record<Status, RemoteState> = {
  queued: RemoteState.TASK_STATE_SUBMITTED,
  running: RemoteState.TASK_STATE_WORKING,
  input_required: RemoteState.TASK_STATE_INPUT_REQUIRED,
  completed: RemoteState.TASK_STATE_COMPLETED,
  failed: RemoteState.TASK_STATE_FAILED,
  cancelled: RemoteState.TASK_STATE_CANCELED,
  interrupted: RemoteState.TASK_STATE_FAILED,
};

interface Said {
  seq: number;
  text: string;
  role?: 'user';
}

/**
 * A task's life from one start to the next stop. A2A's terminal states are final and ours are not, so each turn is an
 * A2A task, named `<task id>.<number>`, and our task is their context. All of it is read from the event log.
 */
export interface Turn {
  task_id: string;
  number: number;
  contextId: string;
  status: Status;
  /** Its newest event. */
  seq: number;
  at: string;
  history: Said[];
  question?: Question;
  error?: ErrorInfo;
  result?: string;
  /** Only for the newest turn. */
  metadata?: object;
}

export const turnId = ({ task_id, number }: Turn): string => `${task_id}.${number}`;

export const noSuchTask = (id: string) =>
  new DispatchError('task_not_found', `There is no task or context "${id.slice(0, 100)}".`, 'Send without an id.');

/** Without a number, the newest. */
export async function readTurn(caller: Caller, id: string, wanted?: number): Promise<Turn> {
  const state = readTask(findTask(caller, id));
  const { task_id, tags, created_at, agent, permission, files_changed, denied, warnings, usage } = state.record;
  if (task_id !== id) throw noSuchTask(id);
  const tag = state.record.forked_from ? undefined : tags.find((each) => each.startsWith(CONTEXT_TAG));
  const contextId = tag?.slice(CONTEXT_TAG.length) ?? task_id;
  const begin = (number: number, history: Said[]): Turn => ({
    ...{ task_id, number, contextId, history },
    ...{ status: 'queued', seq: 0, at: created_at },
  });
  let turn = begin(1, [{ seq: 0, role: 'user', text: promptOf(state) }]);
  for await (const event of taskEvents({ ...caller, signal: undefined }, { task_id })) {
    if (event.seq > state.record.seq) break;
    const starts = event.type === 'status' ? !isFinished(event.status) : event.type === 'message' && event.role;
    if (isFinished(turn.status)) {
      if (!starts) continue;
      if (turn.number === wanted) return { ...turn, result: turn.history.findLast(({ role }) => !role)?.text };
      turn = begin(turn.number + 1, []);
    }
    const { seq, at } = event;
    Object.assign(turn, { seq, at }, event.type === 'status' && { status: event.status, error: event.error });
    if (event.type === 'message') turn.history.push({ seq, text: event.text, role: event.role });
    if (event.type === 'question') turn.history.push({ seq, text: event.text });
    if (event.type === 'answer' && event.text) turn.history.push({ seq, text: event.text, role: 'user' });
    if (turn.history.length > HISTORY) turn.history.shift();
  }
  if (wanted !== undefined && wanted !== turn.number) throw noSuchTask(`${id}.${wanted}`);
  // The log is written before the grant. Only the grant can say that a question is open, or that a runner has died.
  const { status, questions, error } = state.record;
  if (!isFinished(turn.status)) Object.assign(turn, { status, error, question: questions[0] });
  if (turn.status === 'completed') turn.result = [...resultPages(caller, task_id)].join('');
  return { ...turn, metadata: { task_id, agent, permission, files_changed, denied, warnings, usage } };
}

export function findTurn(caller: Caller, id: string): Promise<Turn> {
  const [, task_id, number] = /^([\w-]+)\.([1-9]\d*)$/.exec(id) ?? [];
  if (!task_id) throw noSuchTask(id);
  return readTurn(caller, task_id, Number(number));
}

/** In the JSON form of protocol 1.0. */
export function messageJson(turn: Turn, { seq, text, role }: Said, metadata?: object) {
  const ids = { messageId: `${turn.task_id}-${seq}`, taskId: turnId(turn), contextId: turn.contextId };
  return { ...ids, role: role ? 'ROLE_USER' : 'ROLE_AGENT', parts: [{ text }], metadata };
}

function statusMessage(turn: Turn) {
  const { seq, status, question, error } = turn;
  const message = (text: string, metadata?: object) => ({
    ...messageJson(turn, { seq, text }, metadata),
    messageId: `${turn.task_id}-${seq}-status`,
  });
  if (error) return message(`${error.message} ${error.hint}`, { error });
  if (status === 'interrupted') return message('The work was interrupted. A message in this context continues it.');
  if (status !== 'input_required' || !question) return undefined;
  const { text, ...about } = question;
  if (about.kind === 'approval')
    return message(`Approval needed: ${approvalText(question)}\nAnswer allow, always or deny.`, about);
  return message(about.choices ? `${text}\nChoices: ${about.choices.join(', ')}` : text, about);
}

export function remoteTask(turn: Turn, historyLength = HISTORY): Task {
  const { contextId, status, at, result, metadata } = turn;
  const artifact = { artifactId: 'result', name: 'result', parts: [{ text: result }] };
  return Task.fromJSON({
    id: turnId(turn),
    contextId,
    status: { state: STATES[status], timestamp: at, message: statusMessage(turn) },
    artifacts: status === 'completed' && result ? [artifact] : [],
    history: historyLength > 0 ? turn.history.slice(-historyLength).map((said) => messageJson(turn, said)) : [],
    metadata,
  });
}
