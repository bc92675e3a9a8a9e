import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { oneLine } from '../../core/text.ts';
import { writeAtomic } from '../../system/files.ts';
import type { Conversation, ConversationSetup, Image, TurnResult } from '../driver.ts';
import type { Outcome } from '../log-reader.ts';
import { openChannel } from './channel.ts';
import { hopelessRetry, interrupted, protocolError } from './failure.ts';
import { conversationArgs, conversationEnv, initializeRequest, ownSettings } from './launch.ts';
import { budgetWarnings, hideWithheld, serversConfig, serversFile, settingsWarnings, toolWarnings } from './options.ts';
import { withNestedSkills, writeProjectFiles } from './project.ts';
import type { Message, MessageOf, SystemMessage } from './protocol.ts';
import { createResponder } from './requests.ts';
import { sandboxRestrictions } from './shell.ts';
import { createTranslator } from './translate.ts';

/** How long a turn waits for background commands, unless Claude Code's own variable for that is set. */
const BACKGROUND_WAIT_MS = 5 * 60_000;
/** How long to wait for Claude Code to tell the model that a background command ended. It does so at once, or never. */
const NOTIFICATION_WAIT_MS = 2000;

/** How long a command waits for the settings, which a version of Claude Code may never report. */
const SETTINGS_WAIT_MS = 3000;

const gated = z.object({ hooks_applied: z.literal(true) });

const imageBlock = ({ path, mediaType }: Image) => ({
  type: 'image',
  source: { type: 'base64', media_type: mediaType, data: readFileSync(path, 'base64') },
});

/** One `send`. It can span several results: a late message and the end of a background command each get their own. */
interface Turn {
  settle(outcome: Outcome): void;
  /** Messages that Claude Code has not finished with, by id. The value is the text until that is in the transcript. */
  pending: Map<string, string | undefined>;
  /** True once Claude Code has taken up the prompt. A result before that belongs to an earlier turn. */
  begun?: boolean;
  outcome?: Outcome;
  /** Why the turn is being stopped. */
  failure?: DispatchError;
  hadBackground?: boolean;
  timer?: NodeJS.Timeout;
}

export async function openConversation(setup: ConversationSetup): Promise<Conversation> {
  const { program, cwd, observer, emit, options, stateDir } = setup;
  /** Settles once the sandbox has the user's restrictions, which is before any command may run. */
  let settingsRead: Promise<void> | undefined;
  const approve: ConversationSetup['approve'] = async (action, signal) => {
    if (setup.sandbox && action.kind === 'command')
      await Promise.race([settingsRead, sleep(SETTINGS_WAIT_MS, undefined, { ref: false })]);
    return setup.approve(action, signal);
  };
  const { serve: respond, shellFolder } = createResponder({ ...setup, approve });
  const serve = withNestedSkills(cwd, respond);
  const translate = createTranslator(emit, shellFolder);
  const backgroundWaitMs = Number(program.env.CLAUDE_CODE_PRINT_BG_WAIT_CEILING_MS) || BACKGROUND_WAIT_MS;
  let turn: Turn | undefined;
  let idle = true;
  let tracksMessages = false;
  let background: SystemMessage<'background_tasks_changed'>['tasks'] = [];
  /** Why no further turn can run. */
  let fatal: DispatchError | undefined;

  const warned = new Set<string>();
  function warn(messages: string[]) {
    for (const message of messages) if (!warned.has(message)) emit({ type: 'warning', message });
    for (const message of messages) warned.add(message);
  }

  if (options?.mcpServers) writeAtomic(serversFile(stateDir), serversConfig(options.mcpServers), 0o600);
  writeProjectFiles(setup, ownSettings(setup));
  const args = conversationArgs(setup);
  const channel = openChannel({ program, args, cwd, env: conversationEnv(setup), observer, emit, serve, onMessage });
  void channel.ended.then((error) => {
    fatal ??= error;
    const last = turn?.outcome;
    const answered = last && ('error' in last || turn?.pending.size === 0);
    finish(answered ? last : { error: fatal });
  });

  /** Sends a control request and ignores its failure. If the process has gone, the turn reports that. */
  const tell = (request: object) => channel.request(request).catch(() => {});

  function post(to: Turn, text: string, shouldQuery = true, images: object[] = []) {
    const uuid = randomUUID();
    to.pending.set(uuid, shouldQuery ? text : undefined);
    const content = images.length ? [...images, { type: 'text', text }] : text;
    // `client_composed` keeps `/usage` from running as a command and `@file` from being read in.
    channel.send({ type: 'user', uuid, client_composed: true, shouldQuery, message: { role: 'user', content } });
  }

  function finish(outcome: Outcome) {
    const ended = turn;
    turn = undefined;
    clearTimeout(ended?.timer);
    channel.withdrawAll();
    ended?.settle(ended.failure ? { error: ended.failure } : outcome);
  }

  /** Stops all that is running or queued, which could otherwise start a turn that nobody awaits. */
  async function halt() {
    const stops = background.map(({ task_id }) => tell({ subtype: 'stop_task', task_id }));
    background = [];
    await Promise.all([...stops, tell({ subtype: 'interrupt', cancel_queued: true })]);
  }

  async function stop(failure: DispatchError) {
    if (!turn || turn.failure) return;
    turn.failure = failure;
    await halt();
    review();
  }

  function review() {
    if (!turn) return;
    clearTimeout(turn.timer);
    const outcome = turn.failure ? { error: turn.failure } : turn.outcome;
    if (!idle || turn.pending.size > 0 || !outcome) return;
    if (turn.failure || !turn.hadBackground) finish(outcome);
    else if (background.length === 0) turn.timer = setTimeout(finish, NOTIFICATION_WAIT_MS, outcome);
    else turn.timer = setTimeout(abandonBackground, backgroundWaitMs);
  }

  function abandonBackground() {
    const names = oneLine(background.map(({ description }) => description).join('; '), 300);
    emit({ type: 'warning', message: `Stopped background commands that outlasted the final message: ${names}` });
    void halt().then(review);
  }

  function onLifecycle({ command_uuid: id, state }: MessageOf<'command_lifecycle'>) {
    tracksMessages = true;
    if (!turn?.pending.has(id) || state === 'queued') return;
    const unread = turn.pending.get(id);
    if (state === 'started') {
      turn.begun = true;
      turn.pending.set(id, undefined);
      return;
    }
    turn.pending.delete(id);
    if (unread !== undefined && state !== 'completed') {
      // A stopped turn drops its queued messages. They were accepted, so they join the transcript for the next turn.
      if (turn.failure) post(turn, unread, false);
      else void stop(protocolError(`${program.name} did not take a message: it was ${state}.`));
    }
    review();
  }

  function onSystem(message: MessageOf<'system'>) {
    if (message.subtype === 'api_retry') {
      const failure = hopelessRetry(message);
      if (failure) void stop(failure);
    } else if (message.subtype === 'init' && !turn) {
      // A turn that Claude Code starts by itself is stopped, since nobody would see what it does.
      void halt();
    } else if (message.subtype === 'init' && !tracksMessages) {
      // Unless Claude Code reports what became of each message, the end of a turn cannot be detected.
      fatal = protocolError(`This version of ${program.name} does not report on the messages that it is sent.`);
      void halt();
      finish({ error: fatal });
    } else if (message.subtype === 'init') {
      warn(toolWarnings(message, options));
    } else if (message.subtype === 'background_tasks_changed') {
      background = message.tasks.filter(({ ambient }) => !ambient);
      review();
    } else if (message.subtype === 'session_state_changed') {
      idle = message.state === 'idle';
      if (turn && idle) turn.hadBackground = background.length > 0;
      review();
    }
  }

  function onMessage(message: Message) {
    const outcome = translate(message);
    if (message.type === 'command_lifecycle') onLifecycle(message);
    else if (message.type === 'system') onSystem(message);
    if (!outcome) return;
    if (message.type === 'result') warn(budgetWarnings(message, options));
    // A failure to start, such as a missing session, is a result that comes unasked, just before the exit.
    if ('error' in outcome && !tracksMessages) fatal ??= outcome.error;
    if (!turn?.begun) return;
    turn.outcome = outcome;
    if ('error' in outcome) void stop(outcome.error);
  }

  try {
    const request = initializeRequest(setup);
    const response = await channel.request(request);
    if (request.hooks && !gated.safeParse(response).success) {
      throw protocolError(
        `${program.name} did not accept the hook that enforces the permission "${setup.permission}".`,
      );
    }
    await hideWithheld(channel.request, options);
    // The settings are checked in the background, so that the prompt need not wait.
    settingsRead = tell({ subtype: 'get_settings' }).then((reply) => {
      warn(settingsWarnings(reply, options));
      setup.sandbox?.restrict(sandboxRestrictions(reply, setup));
    });
  } catch (error) {
    const cause = fatal ?? error;
    await channel.close();
    throw cause;
  } finally {
    // The file of MCP servers may hold secrets, and Claude Code has read it by now.
    rmSync(serversFile(stateDir), { force: true });
  }

  return {
    send: (text, images = []) =>
      new Promise<TurnResult>((resolve, reject) => {
        if (fatal) throw fatal;
        if (turn) throw new DispatchError('invalid_state', 'A turn is under way.', 'Wait for it, or steer it.');
        const blocks = images.map(imageBlock);
        turn = {
          pending: new Map(),
          settle: (outcome) => ('error' in outcome ? reject(outcome.error) : resolve(outcome)),
        };
        post(turn, text, true, blocks);
      }),
    async steer(text) {
      if (!turn || turn.failure) return false;
      post(turn, text);
      review();
      return true;
    },
    interrupt: () => stop(interrupted()),
    async close() {
      // With its input closed, Claude Code would still finish the turn and wait for background commands.
      await stop(interrupted());
      await channel.close();
    },
  };
}
