import { join } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { openDocument } from '../../system/document.ts';
import type { Conversation, ConversationSetup, Driver, Program } from '../driver.ts';
import { openRemote, type Position, type Reply } from './conversation.ts';

const PROBE_MS = 10_000;
const savedPosition = z.object({ contextId: z.string().optional(), taskId: z.string().optional() });

const endpointOf = ({ command, remote, env }: Program) => ({ url: command, headers: remote?.headers, env });

async function open({ program, session, stateDir, observer, emit, ask }: ConversationSetup): Promise<Conversation> {
  const saved = openDocument(join(stateDir, 'position.json'), savedPosition, { mode: 0o600 });
  let known: Position = session && saved.data?.contextId === session.id ? saved.data : { contextId: session?.id };
  const closing = new AbortController();
  const remote = await openRemote({
    ...endpointOf(program),
    from: known,
    signal: closing.signal,
    onEvent(json, position) {
      observer.output('stdout', Buffer.from(`${json}\n`));
      const { contextId, taskId } = position;
      if (contextId === known.contextId && taskId === known.taskId) return;
      saved.data = position;
      saved.write();
      if (contextId && contextId !== known.contextId) emit({ type: 'session', session_id: contextId });
      known = position;
    },
  });

  async function say(text: string): Promise<Reply> {
    let last = '';
    const reply = await remote.send(text, (said, kind) => {
      if (kind !== 'message') return;
      last = said;
      emit({ type: 'message', text: said });
    });
    if (!reply.inputRequired && reply.text && reply.text !== last) emit({ type: 'message', text: reply.text });
    return reply;
  }

  /** Sends a message. If the agent refuses an answer, such as "maybe" to an approval, its question stays open. */
  async function sayOrAskAgain(text: string, question?: Reply): Promise<Reply> {
    const answers = known.taskId !== undefined;
    return say(text).catch((error) => {
      if (!answers || !(error instanceof DispatchError) || error.code !== 'invalid_input') throw error;
      return { ...question, text: error.message, inputRequired: true };
    });
  }

  return {
    async send(text) {
      let reply = await sayOrAskAgain(text);
      while (reply.inputRequired) {
        reply = await sayOrAskAgain(await ask({ text: reply.text, choices: reply.choices }, closing.signal), reply);
      }
      if (!reply.text) emit({ type: 'warning', message: 'The remote agent completed its task without a reply.' });
      return { text: reply.text };
    },
    steer: async () => false,
    interrupt: () =>
      remote.cancel().catch(({ message }) => {
        emit({ type: 'warning', message: `The remote task could not be cancelled, and may go on: ${message}` });
      }),
    close: async () => closing.abort(),
  };
}

/** The driver for an A2A agent behind a URL. The A2A context serves as the session. */
export const a2aDriver: Driver = {
  keepsSession: true,
  keepsQuestions: true,
  launch: () => ({ args: [] }),
  open,
  async probe(program, _cwd, signal) {
    try {
      await openRemote({ ...endpointOf(program), signal: AbortSignal.any([signal, AbortSignal.timeout(PROBE_MS)]) });
      // An agent card may be public, so reading one does not prove that the headers are valid.
      return { auth: 'unknown', models: [] };
    } catch (error) {
      if (error instanceof DispatchError && error.code === 'auth') return { auth: 'missing', models: [] };
      throw error;
    }
  },
};
