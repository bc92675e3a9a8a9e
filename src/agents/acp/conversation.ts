import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { DispatchError } from '../../core/errors.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { meaningOf } from '../capabilities.ts';
import { classifyFailure } from '../classify.ts';
import type { AgentEvent, Conversation, ConversationSetup, Image } from '../driver.ts';
import { actionOf, subjectOf } from './actions.ts';
import { answerOwn, choose, decide, WITHDRAWN } from './approvals.ts';
import { serveAskUser, withinLimit, withServers } from './ask-server.ts';
import { withAskingRules } from './asking-rules.ts';
import { pendingBriefing } from './briefing.ts';
import { connect } from './connection.ts';
import type { Dialect, TranscriptEntry } from './profile.ts';
import { type PermissionRequest, type PromptResponse, promptResponse } from './protocol.ts';
import { openSession } from './session.ts';
import { followTranscript } from './transcript.ts';
import { createTranslator } from './translate.ts';

interface Turn {
  /** Aborts when the turn is to stop, and withdraws its questions and approvals. */
  stop: AbortController;
  /** The refusals whose reasons the model has not been told. ACP's permission reply has no field for a reason. */
  refusals: string[];
  /** Steered messages that the agent has yet to fetch. */
  steered: { text: string; resolve(taken: boolean): void }[];
  /** Ends the turn without waiting for the agent. */
  giveUp(error: DispatchError): void;
}

/** A rate limit that lifts this soon is waited out. */
const LONGEST_WAIT_SECONDS = 5;
const TRANSCRIPT_POLL_MS = 500;
/** How long a first turn waits for an agent that starts its MCP servers late. */
const SERVERS_PATIENCE_MS = 10_000;
/** Matches a refusal's reason that says nothing beyond the refusal itself. */
const BARE_REASON = /^(?:The user denied this|This task is read-only)\.$/;

/** Whether a failure would outlast the minutes that an agent spends on retries. */
const isHopeless = ({ code, retry_after_seconds = Number.POSITIVE_INFINITY }: DispatchError) =>
  code === 'auth' || (code === 'rate_limit' && retry_after_seconds > LONGEST_WAIT_SECONDS);

const unslashed = (text: string) => (text.startsWith('/') ? ` ${text}` : text);
const imageBlock = ({ path, mediaType }: Image) => ({
  type: 'image',
  mimeType: mediaType,
  data: readFileSync(path, 'base64'),
});

export async function openConversation(dialect: Dialect, setup: ConversationSetup): Promise<Conversation> {
  const { program, cwd, observer } = setup;
  const settings = withServers(setup);
  const launch = dialect.launch(settings);
  await launch.prepare?.();
  const briefing = pendingBriefing(setup, launch.briefing);
  let newEntries = (): TranscriptEntry[] => [];
  const translator = createTranslator(dialect, cwd, setup.session?.totals, () => newEntries());
  let turn: Turn | undefined;
  const warn = (message: string) => setup.emit({ type: 'warning', message });

  function emit(events: AgentEvent[]): void {
    for (const event of events) {
      setup.emit(event);
      const failure = event.type === 'retry' ? classifyFailure(event.message) : undefined;
      if (failure && isHopeless(failure)) turn?.giveUp(failure);
    }
  }

  const untilStopped = (...signals: (AbortSignal | undefined)[]) =>
    AbortSignal.any([turn?.stop.signal, ...signals].flatMap((signal) => signal ?? []));

  async function permission(request: PermissionRequest, withdrawn: AbortSignal): Promise<object> {
    const current = turn;
    const signal = untilStopped(withdrawn);
    if (!current || signal.aborted) return WITHDRAWN;
    const { call, events } = translator.asked(request.toolCall);
    emit(events);
    const questions = dialect.questions?.(call);
    if (questions) return answerOwn(request, questions, setup, signal).catch(() => WITHDRAWN);
    const decision = await decide(call, dialect, withAskingRules(setup, launch), signal).catch(() => undefined);
    if (!decision || signal.aborted) return WITHDRAWN;
    if (!decision.allow) {
      emit(translator.refused(call.toolCallId, decision.reason));
      if (dialect.refusalEndsTurn || !BARE_REASON.test(decision.reason)) {
        current.refusals.push(`- ${subjectOf(actionOf(call, cwd))}: ${decision.reason}`);
      }
    }
    return choose(request, decision.allow);
  }

  function handOverSteered(): object {
    const taken = turn && !turn.stop.signal.aborted ? turn.steered.splice(0) : [];
    for (const { resolve } of taken) resolve(true);
    return { messages: taken.map(({ text }) => text), hasQueuedPrompt: false };
  }

  function update(value: unknown): void {
    // Outside a turn, updates are the history that a session replays as it loads.
    if (turn) emit(translator.read(value));
  }

  const ask: ConversationSetup['ask'] = (question, signal) => setup.ask(question, untilStopped(signal));
  const askServer = await serveAskUser(setup.stateDir, withinLimit(ask, dialect.askLimitMs), dialect.askName);
  const extensions = dialect.steeringPoll ? { [dialect.steeringPoll]: handOverSteered } : {};
  const connection = connect({ program, cwd, observer, emit: setup.emit }, launch, { update, permission, extensions });
  void connection.ended.then(askServer.stop);

  async function open() {
    const abilities = await connection.greet();
    return { abilities, ...(await openSession(connection, dialect, settings, abilities)) };
  }
  const { abilities, sessionId, model } = await open().catch((error) => {
    // The `ask_user` server stops before the process has gone: by then its socket's path may be the next attempt's.
    askServer.stop();
    void connection.close();
    throw error;
  });
  setup.emit({ type: 'session', session_id: sessionId, model });
  launch.warnings?.forEach(warn);
  if (dialect.startsServersLate)
    await Promise.race([askServer.listed, sleep(SERVERS_PATIENCE_MS, undefined, { ref: false })]);
  const { transcript } = dialect;
  if (transcript) newEntries = followTranscript(() => transcript.find(setup, sessionId), transcript.read);

  async function interrupt(): Promise<void> {
    const current = turn;
    if (!current) return;
    // The cancellation goes first: an agent would take a withdrawn approval for a refusal, and call the model again.
    await connection.notify('session/cancel', { sessionId });
    current.stop.abort();
  }

  async function prompt(current: Turn, text: string, images: readonly Image[] = []): Promise<{ text: string }> {
    const blocks = [{ type: 'text', text: (dialect.plainText ?? unslashed)(text) }, ...images.map(imageBlock)];
    const response = await new Promise<PromptResponse | DispatchError>((resolve) => {
      current.giveUp = (error) => void interrupt().then(() => resolve(error));
      connection.request('session/prompt', { sessionId, prompt: blocks }, promptResponse).then(resolve, resolve);
    });
    const { events, outcome } = translator.end(response);
    emit(events);
    if (outcome instanceof DispatchError) throw outcome;
    const refusals = current.refusals.splice(0).join('\n');
    if (!refusals || current.stop.signal.aborted) return outcome;
    return prompt(current, renderPrompt('worker/refused', { refusals }));
  }

  return {
    async send(text, images = []) {
      if (turn) throw new DispatchError('invalid_state', 'A turn is under way.', 'Wait for its end.');
      if (images.length && !abilities.promptCapabilities?.image) {
        throw new DispatchError('unsupported', `${program.name} takes no images.`, 'Use another agent.');
      }
      const current: Turn = { stop: new AbortController(), refusals: [], steered: [], giveUp() {} };
      turn = current;
      const poll = transcript && setInterval(() => emit(translator.catchUp()), TRANSCRIPT_POLL_MS);
      try {
        const result = await prompt(current, briefing.before(text), images);
        briefing.heard();
        if (dialect.needsTrust && !askServer.wasReached()) {
          const advice = launch.distrusts ? '' : ` ${dialect.needsTrust}`;
          warn(
            `The worker had neither ask_user nor MCP servers: ${program.name} starts none in a folder that it does not trust.${advice}`,
          );
        }
        return result;
      } finally {
        clearInterval(poll);
        for (const { resolve } of current.steered) resolve(false);
        turn = undefined;
        current.stop.abort();
      }
    },
    async steer(text) {
      const current = turn;
      if (!current) return false;
      if (dialect.steeringPoll) return new Promise((resolve) => current.steered.push({ text, resolve }));
      warn(`steer is emulated for ${program.name}: ${meaningOf('steer').emulation}.`);
      return false;
    },
    interrupt,
    async close() {
      await interrupt();
      askServer.stop();
      await connection.close();
    },
  };
}
