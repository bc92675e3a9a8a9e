import { isBusy, isFinished } from '../../core/status.ts';
import type { Question } from '../../core/task.ts';
import { checkEligible } from '../../skills/lookup.ts';
import { answerTask } from '../../tasks/actions/answer.ts';
import { cancelTask } from '../../tasks/actions/cancel.ts';
import { followUp } from '../../tasks/actions/follow-up.ts';
import { runTask } from '../../tasks/actions/run.ts';
import { type Caller, callerConfig } from '../../tasks/caller.ts';
import { namedSkill, skillCatalogue } from '../../tasks/skills.ts';
import { chooseAgent } from '../../tasks/spec/choose-agent.ts';
import type { RunInput } from '../../tasks/spec/input.ts';
import { type Bookmark, bookmarkOf } from '../../tasks/views/narration.ts';
import { openQuestions, taskStatus } from '../../tasks/views/status.ts';
import type { Task } from '../../tasks/views/task.ts';
import { askOpenQuestion, howToReturn, meaningOf } from '../dialogue.ts';
import { taskExitCode } from '../exit-codes.ts';
import { cautions, closingLine, formatFacts, formatNext, formatUsage } from '../format/task.ts';
import type { Keyboard, Typed } from '../keyboard.ts';
import { Narrator, printResult } from '../narrator.ts';
import { note, noteError, toned } from '../terminal.ts';
import { parseMentions } from './mentions.ts';
import type { Partner } from './partner.ts';

type ChatSettings = Pick<RunInput, 'agent' | 'model' | 'permission' | 'cwd' | 'worktree' | 'skills' | 'tags'>;

const NOT_STARTED = 'No task yet. Your first message starts one.';

/** A conversation that is one task of this machine. */
export class LocalPartner implements Partner {
  readonly #caller: Caller;
  #settings: ChatSettings;
  #id?: string;
  /** Set until the end of the work has been shown. */
  #turn?: { narrator: Narrator; since?: number };
  #asked?: Question;
  /** Named on a line that had no message, or none that could be sent. */
  #next: { agent?: string; skills: string[] } = { skills: [] };
  readonly #cautioned = new Set<string>();

  constructor(caller: Caller, settings: ChatSettings, id?: string) {
    this.#caller = caller;
    this.#settings = settings;
    if (id === undefined) return;
    const from = bookmarkOf(caller, id);
    const task = taskStatus(caller, id);
    this.#id = task.task_id;
    note(toned('dim', `Task ${task.task_id} is with ${task.agent}: ${task.title}`));
    if (!isFinished(task.status)) this.#turn = { narrator: new Narrator(task.task_id, from) };
    else {
      printResult(caller, task);
      this.#conclude(task);
    }
  }

  #task(): Task | undefined {
    return this.#id === undefined ? undefined : taskStatus(this.#caller, this.#id);
  }

  #begin(id: string, from?: Bookmark): void {
    this.#id = id;
    this.#turn ??= { narrator: new Narrator(id, from), since: from?.time };
  }

  #conclude(task: Task): void {
    for (const line of cautions(task).filter((line) => !this.#cautioned.has(line))) {
      this.#cautioned.add(line);
      note(toned('yellow', line));
    }
    if (task.error) noteError(task.error);
    note(closingLine(task, this.#turn?.since));
    this.#turn = undefined;
  }

  state(): ReturnType<Partner['state']> {
    const status = this.#task()?.status;
    this.#asked = undefined;
    if (status === 'input_required') return 'asking';
    return this.#turn || (status && isBusy(status)) ? 'busy' : 'idle';
  }

  async watch(signal: AbortSignal): Promise<void> {
    if (this.#id === undefined) return;
    // Someone else may have resumed it.
    this.#begin(this.#id, bookmarkOf(this.#caller, this.#id));
    await this.#turn?.narrator.follow({ ...this.#caller, signal });
    const task = this.#task();
    if (signal.aborted || !task || !isFinished(task.status)) return;
    await this.#turn?.narrator.follow(this.#caller);
    this.#turn?.narrator.finish(this.#caller, task);
    this.#conclude(task);
  }

  async ask(keyboard: Keyboard): Promise<Typed> {
    const id = this.#id ?? '';
    this.#begin(id, bookmarkOf(this.#caller, id));
    const [question] = openQuestions(this.#caller, id);
    if (!question) return 'withdrawn';
    // What the agent said before it asked may not have been shown yet.
    await this.#turn?.narrator.follow(this.#caller);
    this.#asked = question;
    return askOpenQuestion(this.#caller, id, question, keyboard);
  }

  async say(line: string): Promise<void> {
    const [caller, task_id, asked] = [this.#caller, this.#id, this.#asked];
    // An answer such as "@types/node" or "$5" is only an answer.
    if (task_id && asked && !(await this.#isWorker(parseMentions(line).agent))) {
      await answerTask(caller, { task_id, question_id: asked.question_id, message: meaningOf(line, asked) });
      return;
    }
    const { agent, skills, message } = await this.#mentionsIn(line);
    if (!message.trim()) {
      this.#next = { agent, skills };
      note(toned('dim', `For your next message: ${[agent ?? [], skills].flat().join(', ')}`));
      return;
    }
    if (task_id) {
      const from = bookmarkOf(caller, task_id);
      const wasBusy = this.#turn && !agent;
      await followUp(caller, { task_id, message, agent, skills });
      if (wasBusy) note(toned('dim', 'Sent. The agent gets it as soon as it can.'));
      this.#begin(task_id, from);
    } else {
      const { skills: usual = [], ...settings } = this.#settings;
      const chosen = agent && agent !== settings.agent ? { agent, model: undefined } : {};
      const task = await runTask(caller, { ...settings, ...chosen, skills: [...usual, ...skills], prompt: message });
      this.#settings = { ...this.#settings, ...chosen };
      note(toned('dim', `Task ${task.task_id} is with ${task.agent}.`));
      this.#begin(task.task_id);
    }
    this.#next = { skills: [] };
  }

  #worker(name: string) {
    return chooseAgent(name, callerConfig(this.#caller, this.#settings.cwd), this.#caller.env, true);
  }

  async #isWorker(name?: string): Promise<boolean> {
    return name !== undefined && this.#worker(name).then(Boolean, () => false);
  }

  /** Checks what a line names, and adds what earlier lines did. */
  async #mentionsIn(line: string) {
    const { agent, skills, maybeSkills, message } = parseMentions(line);
    if (agent) await this.#worker(agent);
    const named = [...this.#next.skills];
    if (skills.length || maybeSkills.length) {
      const catalogue = await skillCatalogue(this.#caller, this.#task()?.cwd ?? this.#settings.cwd);
      const within = maybeSkills.filter((word) => catalogue.skills.some(({ name }) => name === word));
      named.push(...[...skills, ...within].map((name) => checkEligible(namedSkill(catalogue, name)).name));
    }
    return { agent: agent ?? this.#next.agent, skills: [...new Set(named)], message };
  }

  async interrupt(): Promise<void> {
    if (this.#id) await cancelTask(this.#caller, { task_id: this.#id });
  }

  status(): string {
    const task = this.#task();
    return task ? formatFacts(task) : NOT_STARTED;
  }

  cost(): string {
    const task = this.#task();
    if (!task) return NOT_STARTED;
    return task.usage ? formatUsage(task.usage) : `${task.agent} has reported no usage, so the cost is unknown.`;
  }

  leave(): ReturnType<Partner['leave']> {
    const task = this.#task();
    [this.#id, this.#turn, this.#next] = [undefined, undefined, { skills: [] }];
    this.#cautioned.clear();
    if (!task) return { exitCode: 0 };
    const answer = task.status === 'input_required' ? `${formatNext(task)}\n` : '';
    return { farewell: `${answer}${howToReturn(task)}`, exitCode: taskExitCode(task) };
  }
}
