import { once } from 'node:events';
import { basename, dirname } from 'node:path';
import type { Conversation, ConversationSetup, TurnResult } from '../agents/driver.ts';
import { costEstimator } from '../agents/models/catalogue.ts';
import { LIMITS } from '../core/limits.ts';
import { isBusy } from '../core/status.ts';
import { type Grant, grantWatch } from '../store/grant.ts';
import { taskFolder } from '../store/layout.ts';
import { mailboxFolder } from '../store/mailbox.ts';
import { writeTaskFile } from '../store/task-files.ts';
import { redact } from '../system/secrets.ts';
import { RARE_POLL_MS, watchFolders } from '../system/watch.ts';
import { advanceQueue } from '../tasks/queue/queue.ts';
import { AgentHost } from './agent-host.ts';
import { ChangedFiles } from './changed-files.ts';
import { runChecks } from './checks/checks.ts';
import { Clocks } from './clocks.ts';
import { InboxDelivery } from './inbox-delivery.ts';
import { Meter } from './meter.ts';
import { decideNext, endTurn, isLastTurn } from './outcome.ts';
import { PendingQuestions } from './pending-questions.ts';
import { Approver } from './permissions/approver.ts';
import { Confinement } from './permissions/confinement.ts';
import { checkFolder, type Prepared } from './prepare.ts';
import { Recorder } from './recorder.ts';
import type { TaskWriter } from './task-writer.ts';
import { composeTurn } from './turn-text.ts';
import { awaitFollowUp } from './warm.ts';

/** Why an attempt ended. `done` means that its last turn ended well, and the grant says what follows. */
export type Ending = 'done' | 'park' | 'cancel' | 'signal' | { error: unknown };

type Next = 'again' | 'completed' | 'stop';

/** The life of one agent process: its turns, its questions, its limits and its end. */
export class Attempt {
  readonly #writer: TaskWriter;
  readonly #prepared: Prepared;
  readonly #clocks: Clocks;
  readonly #questions: PendingQuestions;
  readonly #confinement: Confinement;
  readonly #approver: Approver;
  readonly #recorder: Recorder;
  readonly #meter: Meter;
  readonly #host: AgentHost;
  readonly #changedFiles: ChangedFiles;
  readonly #stopping = new AbortController();
  #ending?: Ending;
  #conversation?: Conversation;
  /** Set while a turn is under way. */
  #delivery?: InboxDelivery;
  /** Set while the agent is kept warm. What goes wrong then is no failure of the follow-up, which gets a new one. */
  #resting = false;

  constructor(writer: TaskWriter, prepared: Prepared) {
    const { grant, config } = prepared;
    this.#writer = writer;
    this.#prepared = prepared;
    this.#clocks = new Clocks(writer, prepared, (cause) => this.stop(cause === 'park' ? cause : { error: cause }));
    this.#questions = new PendingQuestions(writer, () => {
      this.#delivery?.confirm();
      this.#clocks.set('waiting');
    });
    this.#confinement = new Confinement(writer, prepared);
    this.#approver = new Approver(writer, prepared, this.#questions, this.#confinement);
    this.#recorder = new Recorder(writer, grant);
    this.#meter = new Meter(writer, prepared);
    this.#changedFiles = new ChangedFiles(writer, grant);
    this.#host = new AgentHost(writer, config.max_output_mb);
  }

  /** Ends the attempt. The first reason given is the one that counts. */
  stop(ending: Ending): void {
    this.#ending ??= this.#resting && typeof ending === 'object' ? 'done' : ending;
    this.#questions.close();
    this.#clocks.set('off');
    this.#stopping.abort();
  }

  /** Resolves when no process of the attempt is left. */
  async run(): Promise<Ending> {
    const { ref } = this.#writer;
    const { cwd } = this.#prepared.grant;
    const watched = [
      grantWatch(ref),
      { folder: taskFolder(ref), names: ['plan.md'] },
      { folder: mailboxFolder(ref) },
      // While a process stands in a folder, only its parent tells that it was deleted.
      { folder: dirname(cwd), names: [basename(cwd)] },
    ];
    const unwatch = watchFolders(watched, () => this.#guarded(() => this.#look()), RARE_POLL_MS);
    this.#converse().then(
      () => this.stop('done'),
      (error) => this.stop({ error }),
    );
    while (!this.#ending) await once(this.#stopping.signal, 'abort');
    unwatch();
    await this.#host.shutDown(this.#leave());
    await this.#confinement.close(this.#ending === 'park');
    await this.#changedFiles.settle();
    return this.#ending;
  }

  async #leave(): Promise<void> {
    const keepsAsking = this.#ending === 'park' && this.#prepared.driver.keepsQuestions;
    if (this.#delivery && !keepsAsking) await this.#conversation?.interrupt();
    await this.#conversation?.close();
  }

  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.stop({ error });
    }
  }

  async #converse(): Promise<void> {
    const { driver, settings } = this.#prepared;
    const writer = this.#writer;
    this.#clocks.set('working');
    this.#look();
    if (this.#ending) return;
    const setup = { ...this.#conversationSetup(), sandbox: this.#confinement.open() };
    const [conversation] = await Promise.all([driver.open(setup), this.#changedFiles.begin()]);
    this.#conversation = conversation;
    await this.#confinement.announce(conversation);
    for (let remembers = settings.session !== undefined; !this.#ending; ) {
      const grant = writer.peek();
      const onlyChecks = grant.recheck && isLastTurn(grant);
      const next = await (onlyChecks ? this.#conclude(grant, '') : this.#turn(conversation, remembers));
      remembers ||= !onlyChecks;
      if (next === 'stop' || !driver.keepsSession) return;
      if (next === 'completed') {
        this.#clocks.set('off');
        this.#resting = true;
        await advanceQueue(writer.ref.home, process.env);
        if (!(await awaitFollowUp(writer, this.#prepared, this.#stopping.signal)) || !this.#host.agentLives) return;
        this.#resting = false;
        this.#clocks.renew();
      }
      await this.#changedFiles.begin();
    }
  }

  async #turn(conversation: Conversation, remembers: boolean): Promise<Next> {
    const writer = this.#writer;
    this.#meter.check();
    const grant = writer.peek();
    const { text, images, fromCheckpoint } = composeTurn(this.#prepared, grant, writer.ref, remembers);
    if (fromCheckpoint) {
      const cause = this.#prepared.driver.keepsSession
        ? 'does not have the earlier conversation'
        : 'keeps no conversation';
      writer.later((tx) => tx.warn(`${grant.agent} ${cause}, so it continued from a checkpoint.`));
    }
    const delivery = new InboxDelivery(writer, this.#questions, conversation, grant.inbox);
    this.#delivery = delivery;
    this.#clocks.set('working');
    const result = await conversation.send(text, images);
    this.#meter.countReply();
    await delivery.settle();
    await this.#confinement.endTurn();
    if (this.#ending) return 'stop';
    this.#look(false);
    this.#delivery = undefined;
    this.#clocks.set('checking');
    const final = this.#saveResult(result);
    const ended = writer.change((tx) => {
      // A worker that polls the mailbox may have had its answer, and ended, since the last look.
      delivery.carry(tx.grant, false);
      delivery.finish(tx);
      endTurn(tx);
      return tx.grant;
    });
    return this.#conclude(ended, final);
  }

  /** Runs the checks after a last turn, whose reply was `final`, and records what follows. */
  async #conclude(ended: Grant, final: string): Promise<Next> {
    const writer = this.#writer;
    this.#clocks.set('checking');
    await this.#changedFiles.settle();
    const spawned = (pid: number) => this.#host.adopt(pid, false);
    const failure =
      isLastTurn(ended) && !this.#ending
        ? await runChecks({ writer, prepared: this.#prepared, spawned, stopped: this.#stopping.signal })
        : undefined;
    if (isLastTurn(ended) && !failure && !this.#ending) await this.#changedFiles.markChecked();
    if (this.#ending) return 'stop';
    const next = writer.change((tx) => decideNext(tx, writer, final, failure));
    if (typeof next !== 'string') throw next;
    return next;
  }

  #saveResult(result: TurnResult): string {
    const { ref, secrets } = this.#writer;
    if ('text' in result) {
      const text = redact(result.text, secrets);
      writeTaskFile(ref, 'output.md', text);
      return text;
    }
    const { stdout } = this.#host.output;
    writeTaskFile(ref, 'output.md', (fd) => stdout.copyTo(fd));
    const text = stdout.head(LIMITS.messageBytes + 4);
    if (text.trim()) this.#recorder.record({ type: 'message', text });
    return text;
  }

  /** Acts on whatever has changed in the grant, the mailbox and the plan. */
  #look(steer = true): void {
    if (this.#ending) return;
    const grant = this.#writer.peek();
    if (grant.cancelling) {
      this.stop('cancel');
      return;
    }
    checkFolder(grant);
    this.#recorder.readPlan();
    if (!this.#delivery) return;
    this.#clocks.set(isBusy(grant.status) ? 'working' : 'waiting');
    this.#delivery.carry(grant, steer);
    this.#questions.readMailbox(grant);
  }

  #conversationSetup(): ConversationSetup {
    const { agent, settings } = this.#prepared;
    const estimate = agent.capabilities.cost === 'emulated' && costEstimator(this.#writer.ref.home, settings.model);
    return {
      ...settings,
      observer: {
        spawned: (pid) => {
          this.#confinement.agentPid ??= pid;
          this.#guarded(() => this.#host.adopt(pid, true));
        },
        output: (stream, chunk) => {
          this.#clocks.touch();
          this.#guarded(() => this.#host.keep(stream, chunk));
        },
      },
      emit: (reported) =>
        this.#guarded(() => {
          const event = estimate ? estimate(reported) : reported;
          this.#delivery?.saw(event);
          this.#confinement.saw(event);
          this.#recorder.record(event);
          this.#meter.count(event);
        }),
      ask: (question, signal) => this.#questions.ask(question, signal),
      approve: (action, signal) => this.#approver.approve(action, signal),
    };
  }
}
