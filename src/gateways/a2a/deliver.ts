import type { Part, SendMessageRequest } from '@a2a-js/sdk';
import { ContentTypeNotSupportedError, PushNotificationNotSupportedError } from '@a2a-js/sdk/errors';
import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseInput } from '../../core/parse.ts';
import { isFinished } from '../../core/status.ts';
import { answerTask } from '../../tasks/actions/answer.ts';
import { resumeTask } from '../../tasks/actions/resume.ts';
import { runTask } from '../../tasks/actions/run.ts';
import { type Caller, callerConfig, workingFolder } from '../../tasks/caller.ts';
import { findTask } from '../../tasks/find-task.ts';
import { readTask } from '../../tasks/lifecycle/state.ts';
import { namedChoice } from '../../tasks/spec/choose-agent.ts';
import { runInput } from '../../tasks/spec/input.ts';
import { findConversation } from '../conversations.ts';
import { findTurn, noSuchTask, readTurn, type Turn } from './turns.ts';

/** The keys of `metadata` that mean something here. Others belong to the caller. */
const wishes = runInput.pick({ agent: true, model: true, permission: true, cwd: true }).strip();
const chosenContext = z.object({ contextId: z.string().max(60) });
const OWN_ID = /^[a-z0-9]{12}$/;

const invalid = (message: string, hint: string) => new DispatchError('invalid_input', message, hint);

function partText({ content }: Part): string {
  if (content?.$case === 'text') return content.value;
  if (content?.$case === 'data') return JSON.stringify(content.value);
  throw new ContentTypeNotSupportedError('Only text and data parts are taken. Send the content of a file as text.');
}

async function addressee(caller: Caller, taskId: string, contextId: string): Promise<Turn | undefined> {
  if (taskId) {
    const turn = await findTurn(caller, taskId);
    if (contextId && contextId !== turn.contextId) throw invalid('The task is of another context.', 'Give one id.');
    if (!isFinished(turn.status)) return turn;
    const hint = 'To continue the conversation, send its contextId and no taskId.';
    throw new DispatchError('invalid_state', `The task is ${turn.status}, and that is final.`, hint);
  }
  const found = contextId ? findConversation(caller, 'a2a', contextId) : undefined;
  // One of ours that is gone must not start afresh unnoticed.
  if (!found && OWN_ID.test(contextId)) throw noSuchTask(contextId);
  return found && readTurn(caller, found.ref.id);
}

type Settings = Omit<z.output<typeof wishes>, 'cwd'>;

/** An answer changes no setting. Callers often send the same metadata with every message, so only a change is refused. */
function checkUnchanged(caller: Caller, now: Settings, given: Settings): void {
  const agent = given.agent && namedChoice(given.agent, callerConfig(caller), caller.env, false, now.agent).agent.name;
  const wanted = { ...given, agent };
  const changed = (['agent', 'model', 'permission'] as const).filter((key) => wanted[key] && wanted[key] !== now[key]);
  if (!changed.length) return;
  const message = `The task waits for an answer, so its ${changed.join(' and ')} cannot change now.`;
  throw new DispatchError('invalid_state', message, 'Answer without that, or cancel the task and send it again.');
}

/** Starts, answers, steers or continues a task. `since` is the last event from before the message. */
export async function deliver(caller: Caller, request: SendMessageRequest): Promise<{ turn: Turn; since: number }> {
  const { message, configuration } = request;
  if (!message) throw invalid('The request has no message.', 'Give one.');
  if (configuration?.taskPushNotificationConfig) throw new PushNotificationNotSupportedError();
  const text = message.parts.map(partText).join('\n\n');
  const { cwd, ...settings } = parseInput(wishes, { ...request.metadata, ...message.metadata });
  const earlier = await addressee(caller, message.taskId, message.contextId);
  if (!earlier) {
    const { contextId } = parseInput(chosenContext, { contextId: message.contextId ?? '' });
    const tags = contextId ? [`a2a:${contextId}`] : [];
    // A chosen context is looked for in the server's own project.
    if (contextId && cwd) throw invalid('A new context cannot have both a chosen id and a cwd.', 'Leave the id out.');
    const { task_id } = await runTask(caller, { prompt: text, cwd, tags, ...settings });
    return { turn: await readTurn(caller, task_id), since: 0 };
  }
  const { task_id, question, seq } = earlier;
  const { record, grant } = readTask(findTask(caller, task_id));
  if (cwd && workingFolder(caller, cwd) !== (grant?.worktree?.source ?? record.cwd)) {
    throw invalid(`The conversation is held in ${record.cwd}.`, 'For another cwd, start a new one.');
  }
  if (question) {
    checkUnchanged(caller, grant ?? record, settings);
    await answerTask(caller, { task_id, message: text, question_id: question.question_id });
  } else if (text.trim()) await resumeTask(caller, { task_id, message: text, ...settings });
  else throw invalid('The message is empty.', 'Say what the worker should do.');
  return { turn: await readTurn(caller, task_id), since: seq };
}
