import { mkdirSync, rmSync } from 'node:fs';
import { DispatchError } from '../../core/errors.ts';
import { writeAtomic } from '../../system/files.ts';
import { askUserTool } from '../ask-user.ts';
import type { Conversation, ConversationSetup, Image } from '../driver.ts';
import { toolFoldersOf } from './actions.ts';
import { asPlainText, conversationArguments, extensionSettings, sessionFolder, settingsFile } from './arguments.ts';
import { createDialogs } from './dialogs.ts';
import { checkServerNames, imageContent, optionWarnings } from './options.ts';
import { type Greeting, type PiRecord, type RecordOf, textOf } from './protocol.ts';
import { startRpc } from './rpc.ts';
import { agentFolder, findSession } from './sessions.ts';
import { createSteering, type Steering } from './steering.ts';
import { createTranslator } from './translate.ts';

interface Turn {
  steering: Steering;
  /** Ends the wait for the turn; with an error when pi has gone. */
  settle(error?: DispatchError): void;
  /** Resolves with whether pi has begun the run. Until the run begins, pi 1.10.0 ignores `abort`. */
  started: Promise<boolean>;
  stopping?: boolean;
  /** The failure for which the driver cut pi's retries short. */
  gaveUp?: DispatchError;
}

const THINKING_SUFFIX = /:(?:off|minimal|low|medium|high|xhigh|max)$/;

/** Reports the session, and warns of each setting that pi applied differently from how it was asked. */
function announce(setup: ConversationSetup, greeting: Greeting): void {
  const { sessionId, model, savedModel, tools } = greeting;
  if (setup.session && !setup.model && savedModel && savedModel !== model?.id) {
    throw new DispatchError(
      'model_not_found',
      `The session's model ${savedModel} is no longer available to ${setup.program.name}.`,
      'Log in to its provider again, or resume with one of the models that list_models names.',
    );
  }
  setup.emit({ type: 'session', session_id: sessionId, model: model?.id });
  const warn = (message: string) => setup.emit({ type: 'warning', message });
  // pi takes any part of a model's name for the model.
  const asked = setup.model?.replace(THINKING_SUFFIX, '');
  if (asked && model && !`/${model.id}`.toLowerCase().endsWith(`/${asked.toLowerCase()}`)) {
    warn(`pi took the model name ${asked} to mean ${model.id}.`);
  }
  for (const message of optionWarnings(setup.options ?? {}, greeting)) warn(message);
  if (!tools.includes(askUserTool.name)) {
    warn(`The worker cannot ask questions: the agent's arguments in the config hide ${askUserTool.name}.`);
  }
}

export async function openConversation(setup: ConversationSetup): Promise<Conversation> {
  const { program, stateDir, observer, emit } = setup;
  const toolFolders = toolFoldersOf(setup);
  const source = findSession(setup);
  checkServerNames(setup.options ?? {}, agentFolder(program, toolFolders));
  mkdirSync(sessionFolder(stateDir), { recursive: true, mode: 0o700 });
  writeAtomic(settingsFile(stateDir), JSON.stringify(extensionSettings(setup)), 0o600);

  let turn: Turn | undefined;
  const translator = createTranslator(toolFolders);
  const args = conversationArguments(setup, source);
  const rpc = startRpc({ program, args, cwd: setup.cwd, observer, emit }, onRecord);
  const dialogs = createDialogs(setup, toolFolders, rpc.answerDialog);
  void rpc.ended.then((error) => {
    dialogs.withdraw();
    turn?.settle(error);
  });

  function onRecord(record: PiRecord): void {
    for (const event of translator.read(record)) emit(event);
    if (record.type === 'extension_ui_request') {
      dialogs.show(record);
      if (turn?.stopping) dialogs.withdraw();
    } else if (record.type === 'tool_execution_end') dialogs.withdraw(record.toolCallId);
    else if (record.type === 'auto_retry_start') limitRetries(record);
    else if (record.type === 'agent_settled') turn?.settle();
    else if (record.type === 'message_end' && record.message.role === 'user') {
      turn?.steering.heard(textOf(record.message));
    }
  }

  /** Gives a rate limit one retry, if that can succeed. pi's own switch for retries would edit the user's settings. */
  function limitRetries({ attempt, delayMs }: RecordOf<'auto_retry_start'>): void {
    const failure = translator.failure();
    if (!turn || failure?.code !== 'rate_limit') return;
    if (attempt === 1 && (failure.retry_after_seconds ?? 0) * 1000 <= delayMs) return;
    turn.gaveUp = failure;
    void interrupt();
  }

  /** Aborts the run before its dialogs: pi would take a cancelled dialog as an answer, and call the model again. */
  function abort(): Promise<unknown> {
    // A failed abort is ignored: if pi has gone, the turn fails with the reason.
    const aborted = rpc.call('abort').catch(() => {});
    dialogs.withdraw();
    return aborted;
  }

  async function interrupt(): Promise<void> {
    const current = turn;
    if (!current) return;
    current.stopping = true;
    void abort();
    if ((await current.started) && turn === current) await abort();
  }

  async function send(text: string, images: readonly Image[] = []): Promise<{ text: string }> {
    if (turn) throw new DispatchError('invalid_state', 'A turn is under way.', 'Steer it, or wait for its end.');
    const accepted = rpc.call('prompt', { message: asPlainText(text), images: imageContent(images, greeting) });
    const steering = createSteering(rpc);
    const started = accepted.then(
      (reply) => reply?.disposition !== 'handled',
      () => false,
    );
    const current: Turn = { steering, started, settle: () => {} };
    const failure = await new Promise<unknown>((resolve) => {
      current.settle = resolve;
      turn = current;
      accepted.then((reply) => reply?.disposition === 'handled' && resolve(undefined), resolve);
    });
    current.stopping = true;
    dialogs.withdraw();
    await steering.finish();
    turn = undefined;
    const outcome = translator.endTurn();
    const error = failure ?? current.gaveUp;
    if (error) throw error;
    if (outcome instanceof DispatchError) throw outcome;
    return outcome;
  }

  let greeting: Greeting;
  try {
    greeting = await rpc.greet();
    announce(setup, greeting);
  } catch (error) {
    void rpc.close();
    throw error;
  } finally {
    // The extension's settings file may hold secrets, and pi has read it by now.
    rmSync(settingsFile(stateDir), { force: true });
  }

  return {
    send,
    steer: async (text) => (turn && !turn.stopping ? turn.steering.add(asPlainText(text)) : false),
    interrupt,
    close() {
      if (turn) turn.stopping = true;
      void abort();
      return rpc.close();
    },
  };
}
