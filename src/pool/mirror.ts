// The relay's way back: what a pool worker reports becomes the local task's events, status, result and files.

import type { Redis } from 'ioredis';
import { DispatchError } from '../core/errors.ts';
import type { EventBody, TaskEvent } from '../core/events.ts';
import { lesserPermission } from '../core/permission.ts';
import type { Submission } from '../core/pool.ts';
import { isFinished } from '../core/status.ts';
import { parseVerdict } from '../core/verdict.ts';
import { markChanged } from '../core/worktree.ts';
import type { TaskRef } from '../store/layout.ts';
import { writeTaskFile } from '../store/task-files.ts';
import type { Transaction } from '../store/transaction.ts';
import { changeTask } from '../tasks/lifecycle/change.ts';
import { mirrorQuestion, mirrorStatus, noteSettings } from '../tasks/lifecycle/status.ts';
import { changeSettings, hasChanges } from '../tasks/spec/update.ts';
import { headKey } from './ledger.ts';
import { unpackTree } from './packs.ts';
import { ownCheckout, type PoolTask } from './send.ts';
import { decode, type Report, report, savepoint, treeId } from './wire.ts';

/** The sender records the task's statuses, and the user's messages and denials as it takes them. */
function isRecordedHere({ record }: Transaction, event: EventBody): boolean {
  if (event.type === 'message') return event.role !== undefined;
  if (event.type === 'warning') return record.denied.includes(event.denied ?? '') && !!parseVerdict(event.message);
  return event.type === 'created' || event.type === 'status';
}

function mirrorEvent(tx: Transaction, { seq: _seq, at, ...event }: TaskEvent): void {
  const { grant } = tx;
  const isOpen = (id: string) => grant.questions.some(({ question_id }) => question_id === id);
  if (isRecordedHere(tx, event)) return;
  if (event.type === 'answer') {
    if (isOpen(event.question_id)) tx.closeQuestion(event.question_id, event.text);
    return;
  }
  if (event.type !== 'question') tx.emit(event, at);
  else if (!isFinished(grant.status) && !isOpen(event.question_id)) {
    const { type: _type, ...question } = event;
    mirrorQuestion(tx, question, at, process.env);
  }
}

/** Takes over a pool worker's state. That can lower the task's permission, never raise it. */
function mirrorState(tx: Transaction, { status, error, ...said }: NonNullable<Report['state']>): void {
  const { grant } = tx;
  if (isFinished(grant.status) || status === 'queued') return;
  if (status === 'input_required' && !grant.questions.length) return;
  const permission = lesserPermission(grant.permission, said.permission ?? grant.permission);
  const next = { agent: { name: said.agent ?? grant.agent }, alias: {} };
  const differs = hasChanges(changeSettings(grant, next, { model: said.model, permission }));
  const settings = differs ? { agent: grant.agent, model: grant.model ?? null, permission } : {};
  if (status !== grant.status) mirrorStatus(tx, status, { error, ...settings }, process.env);
  else if (differs) noteSettings(tx, settings);
}

async function bringFiles(redis: Redis, ref: TaskRef, grant: PoolTask, key: string): Promise<string> {
  const [named, pack] = await redis.hmgetBuffer(headKey(key), 'tree', 'files');
  const tree = treeId.safeParse(named?.toString()).data;
  if (!tree || !pack) throw new DispatchError('protocol_error', "The worker's files are damaged.", 'Call resume.');
  await unpackTree(await ownCheckout(ref, grant), pack, tree);
  return tree;
}

async function bringTexts(redis: Redis, ref: TaskRef, key: string): Promise<void> {
  const [output, result, saved] = await redis.hmgetBuffer(headKey(key), 'output', 'result', 'savepoint');
  const plan = saved && decode(savepoint, saved.toString(), 'a checkpoint').plan;
  if (output) writeTaskFile(ref, 'output.md', output);
  if (result?.length) writeTaskFile(ref, 'result.json', result);
  if (plan) writeTaskFile(ref, 'plan.md', plan);
}

/** Files and result come first, so that a task that reads as completed has both. */
export async function mirrorReports(
  redis: Redis,
  ref: TaskRef,
  grant: PoolTask,
  submission: Submission,
  news: { texts: string[]; tree: string | null },
): Promise<void> {
  const reports = news.texts.map((text) => decode(report, text, 'a report'));
  const hasFiles = news.tree && news.tree !== submission.tree && grant.worktree.state !== 'discarded';
  const tree = hasFiles ? await bringFiles(redis, ref, grant, submission.key) : submission.tree;
  const hasTexts = ({ state, events }: Report) =>
    (state && isFinished(state.status)) || events.some(({ type }) => type === 'plan');
  if (reports.some(hasTexts)) await bringTexts(redis, ref, submission.key);
  await changeTask(ref, (tx) => {
    const { pool } = tx.grant;
    if (!pool?.trip) return;
    for (const { events, state, seen } of reports) {
      for (const event of events) mirrorEvent(tx, event);
      pool.trip.seen = seen;
      // A pool worker that stopped before it had the latest message is about to go on.
      const isCurrent = seen >= pool.trip.sent + pool.outbox.length;
      if (state && isCurrent) mirrorState(tx, state);
    }
    if (hasFiles) markChanged(tx.grant.worktree);
    Object.assign(pool.trip, { tree, mirrored: submission.mirrored + reports.length });
  });
}
