import type {
  AgentContext,
  NewSessionRequest,
  PermissionOption,
  RequestPermissionResponse,
  SessionUpdate,
  StopReason,
} from '@agentclientprotocol/sdk';
import { DispatchError } from '../../core/errors.ts';
import { isBusy } from '../../core/status.ts';
import { approvalText, type Question } from '../../core/task.ts';
import { parseVerdict } from '../../core/verdict.ts';
import type { TaskState } from '../../store/record.ts';
import { logFault } from '../../system/log.ts';
import { answerTask } from '../../tasks/actions/answer.ts';
import { cancelTask } from '../../tasks/actions/cancel.ts';
import { resumeTask } from '../../tasks/actions/resume.ts';
import { runTask } from '../../tasks/actions/run.ts';
import { checkText } from '../../tasks/arguments.ts';
import type { Caller } from '../../tasks/caller.ts';
import { findTask } from '../../tasks/find-task.ts';
import { readTask } from '../../tasks/lifecycle/state.ts';
import { taskEvents } from '../../tasks/views/events.ts';
import { resultPages } from '../../tasks/views/export.ts';
import { promptOf } from '../conversations.ts';
import { mcpConfigOf } from './prompt.ts';
import { agentText, questionText, updateOf, userText, warningText } from './updates.ts';

const OPTIONS: PermissionOption[] = [
  { optionId: 'allow', name: 'Allow', kind: 'allow_once' },
  { optionId: 'always', name: 'Always, for this conversation', kind: 'allow_always' },
  { optionId: 'deny', name: 'Deny', kind: 'reject_once' },
];

/** An editor's view of one task, which its first prompt creates. */
export class Session {
  readonly #id: string;
  readonly #caller: Caller;
  readonly #editor: AgentContext;
  readonly #request: NewSessionRequest;
  #taskId?: string;
  /** The last event that the editor has been shown. */
  #cursor = 0;
  #lastMessage = '';
  #speaking = false;
  /** Set while a prompt is under way. It aborts on `session/cancel`. */
  #turn?: AbortController;
  #cancelling: Promise<unknown> = Promise.resolve();

  constructor(id: string, caller: Caller, editor: AgentContext, request: NewSessionRequest) {
    this.#id = id;
    this.#caller = caller;
    this.#editor = editor;
    this.#request = request;
  }

  /** Takes up a task, and shows all that has happened in it. */
  async replay(state: TaskState): Promise<void> {
    const { task_id, status, questions } = state.record;
    this.#taskId = task_id;
    await this.#show(userText(promptOf(state)));
    const asked = new Set<string>();
    for await (const event of taskEvents(this.#caller, { task_id })) {
      this.#cursor = event.seq;
      if (event.type === 'question' && event.kind === 'question') {
        asked.add(event.question_id);
        await this.#show(questionText(event));
      } else if (event.type === 'answer') {
        if (event.text && asked.has(event.question_id)) await this.#show(userText(event.text));
      } else if (event.type === 'error') await this.#show(agentText(`Error: ${event.message} ${event.hint}`));
      else await this.#show(event.type === 'message' && event.role ? userText(event.text) : updateOf(event));
    }
    const { mcpServers, additionalDirectories = [] } = this.#request;
    const { mcp_config, leftOut } = mcpConfigOf(mcpServers);
    const { options } = state.grant ?? {};
    const newDirs = additionalDirectories.some((dir) => !options?.add_dirs?.includes(dir));
    if (leftOut.length || newDirs || (mcp_config && mcp_config !== options?.mcp_config)) {
      await this.#show(warningText('A conversation keeps the MCP servers and directories that it began with.'));
    }
    if (isBusy(status))
      await this.#show(agentText('The work goes on. Your next message joins it, and shows the rest.'));
    if (questions[0]?.kind === 'approval') {
      await this.#show(agentText(`Approval needed: ${approvalText(questions[0])}\nAnswer allow, always or deny.`));
    }
  }

  /** `left` is the end of the request or of the connection. It ends the following, and never the work. */
  async prompt(text: string, left: AbortSignal): Promise<StopReason> {
    if (this.#turn) throw new DispatchError('invalid_state', 'A prompt is under way.', 'Wait for it, or cancel it.');
    checkText('prompt', text);
    const turn = new AbortController();
    const signal = AbortSignal.any([turn.signal, left]);
    this.#turn = turn;
    this.#speaking = false;
    try {
      await this.#cancelling;
      const task_id = await this.#deliver(text, signal);
      const reason = await this.#follow(task_id, signal);
      if (!turn.signal.aborted) return reason;
      await cancelTask(this.#caller, { task_id });
      await this.#showEvents(task_id);
      return 'cancelled';
    } finally {
      this.#turn = undefined;
    }
  }

  cancel(): void {
    if (this.#turn) this.#turn.abort();
    else if (this.#taskId) {
      const cancelled = cancelTask(this.#caller, { task_id: this.#taskId });
      this.#cancelling = cancelled.catch((error) => logFault('a cancel failed', error));
    }
  }

  #record = (task_id: string) => readTask(findTask(this.#caller, task_id)).record;

  /** Our messages are whole, and an editor joins chunks as they are. */
  async #show(update?: SessionUpdate, continues = false): Promise<void> {
    if (!update) return;
    const text =
      update.sessionUpdate === 'agent_message_chunk' && update.content.type === 'text' && update.content.text;
    const shown = text && this.#speaking && !continues ? agentText(`\n\n${text}`) : update;
    this.#speaking = Boolean(text);
    await this.#editor.notify('session/update', { sessionId: this.#id, update: shown });
  }

  /** With a signal, it goes on until the task stops or asks. */
  async #showEvents(task_id: string, signal?: AbortSignal): Promise<void> {
    const input = { task_id, since: this.#cursor, follow: signal !== undefined };
    for await (const event of taskEvents({ ...this.#caller, signal }, input)) {
      this.#cursor = event.seq;
      if (event.type === 'message' && !event.role) this.#lastMessage = event.text;
      await this.#show(updateOf(event));
    }
  }

  /** Editors send their MCP servers and directories unasked, so what cannot be passed on is a warning and not a refusal. */
  async #run(prompt: string, options: { mcp_config?: string; add_dirs?: string[] }): Promise<string> {
    try {
      return (await runTask(this.#caller, { prompt, tags: [`acp:${this.#id}`], options })).task_id;
    } catch (error) {
      const { mcp_config, add_dirs } = options;
      if (!(mcp_config || add_dirs) || !(error instanceof DispatchError)) throw error;
      const task_id = await this.#run(prompt, mcp_config ? { add_dirs } : {});
      const what = mcp_config ? 'MCP servers' : 'further directories';
      await this.#show(warningText(`The editor's ${what} were not passed on: ${error.message}`));
      return task_id;
    }
  }

  async #start(prompt: string): Promise<string> {
    const { mcp_config, leftOut } = mcpConfigOf(this.#request.mcpServers);
    const { additionalDirectories } = this.#request;
    const add_dirs = additionalDirectories?.length ? additionalDirectories : undefined;
    const task_id = await this.#run(prompt, { mcp_config, add_dirs });
    this.#taskId = task_id;
    if (leftOut.length) {
      const cause = 'since they need variables, headers or SSE';
      await this.#show(warningText(`These MCP servers were not passed on, ${cause}: ${leftOut.join(', ')}.`));
    }
    return task_id;
  }

  async #deliver(message: string, signal: AbortSignal): Promise<string> {
    const task_id = this.#taskId;
    if (!task_id) return this.#start(message);
    for (let asked = false; !signal.aborted; asked = true) {
      const [question] = this.#record(task_id).questions;
      if (!question) {
        await resumeTask(this.#caller, { task_id, message });
        break;
      }
      if (question.kind === 'question' || (!asked && parseVerdict(message))) {
        await answerTask(this.#caller, { task_id, message, question_id: question.question_id });
        break;
      }
      // Other words are never consent. They follow once the approval is decided.
      await this.#approve(task_id, question, signal);
    }
    return task_id;
  }

  async #approve(task_id: string, question: Question, signal: AbortSignal): Promise<void> {
    const { question_id, text } = question;
    const content = [{ type: 'content', content: { type: 'text', text: approvalText(question) } } as const];
    const toolCall = { toolCallId: `approval-${question_id}`, title: text, content };
    await this.#show({ sessionUpdate: 'tool_call', ...toolCall, status: 'pending' });
    const asked = this.#editor.request<RequestPermissionResponse>('session/request_permission', {
      sessionId: this.#id,
      toolCall,
      options: OPTIONS,
    });
    const left = new Promise<undefined>((resolve) => {
      if (signal.aborted) resolve(undefined);
      signal.addEventListener('abort', () => resolve(undefined));
    });
    const outcome = (await Promise.race([asked, left]))?.outcome;
    if (!outcome) return;
    if (outcome.outcome !== 'selected') return this.cancel();
    const message = OPTIONS.find(({ optionId }) => optionId === outcome.optionId)?.optionId ?? 'deny';
    // It may have been decided meanwhile, through another front.
    if (this.#record(task_id).questions.some((open) => open.question_id === question_id)) {
      await answerTask(this.#caller, { task_id, message, question_id });
    }
    const status = message === 'deny' ? 'failed' : 'completed';
    await this.#show({ sessionUpdate: 'tool_call_update', toolCallId: toolCall.toolCallId, status });
  }

  /** The event log holds only the start of a long message. */
  async #showRestOfResult(task_id: string): Promise<void> {
    if (!this.#lastMessage.endsWith('…')) return;
    const [shown, result] = [this.#lastMessage.slice(0, -1), [...resultPages(this.#caller, task_id)].join('')];
    if (result !== this.#lastMessage && result.startsWith(shown)) {
      await this.#show(agentText(result.slice(shown.length)), true);
    }
  }

  async #follow(task_id: string, signal: AbortSignal): Promise<StopReason> {
    while (!signal.aborted) {
      await this.#showEvents(task_id, signal);
      if (signal.aborted) break;
      const { status, questions, error } = this.#record(task_id);
      const [question] = questions;
      if (question?.kind === 'approval') await this.#approve(task_id, question, signal);
      else if (question || status === 'completed') {
        await (question ? this.#show(questionText(question)) : this.#showRestOfResult(task_id));
        return 'end_turn';
      } else if (status === 'cancelled') break;
      else if (error?.code === 'turn_limit') return 'max_turn_requests';
      else if (error) throw new DispatchError(error.code, error.message, error.hint, error);
      else if (!isBusy(status)) {
        throw new DispatchError('agent_crashed', 'The work was interrupted.', 'Send a message to continue it.');
      }
    }
    return 'cancelled';
  }
}
