import { randomUUID } from 'node:crypto';
import { messageOf } from '../../core/errors.ts';
import { createPendingRequests } from '../pending-requests.ts';
import { exitError, type ProcessSetup, startProcess } from '../process.ts';
import { protocolError } from './failure.ts';
import { type ControlRequest, type Message, readMessage } from './protocol.ts';

interface ChannelSetup extends Omit<ProcessSetup, 'onMessage'> {
  onMessage?(message: Message): void;
  /** Answers a request from Claude Code. `signal` aborts when the request is withdrawn. */
  serve?(request: ControlRequest, signal: AbortSignal): Promise<object>;
}

/** Starts a Claude Code process, and handles the control requests that travel both ways beside its messages. */
export function openChannel(setup: ChannelSetup) {
  const pending = createPendingRequests<string, unknown>(() => randomUUID());
  const serving = new Map<string, AbortController>();

  async function answer(request_id: string, request: ControlRequest | undefined) {
    const reply = (response: object) => child.send({ type: 'control_response', response: { request_id, ...response } });
    if (!request || !setup.serve) return reply({ subtype: 'error', error: 'dispatch does not serve this request.' });
    const withdrawal = new AbortController();
    serving.set(request_id, withdrawal);
    try {
      reply({ subtype: 'success', response: await setup.serve(request, withdrawal.signal) });
    } catch (error) {
      reply({ subtype: 'error', error: messageOf(error) });
    } finally {
      serving.delete(request_id);
    }
  }

  function route(line: object) {
    const message = readMessage(line);
    if (message?.type === 'control_request') void answer(message.request_id, message.request);
    else if (message?.type === 'control_cancel_request') serving.get(message.request_id)?.abort();
    else if (message?.type === 'control_response') {
      const { request_id, response, error } = message.response;
      if (error === undefined) pending.resolve(request_id, response);
      else pending.reject(request_id, protocolError(`${setup.program.name} refused a request: ${error}`));
    }
    if (message) setup.onMessage?.(message);
  }

  function withdrawAll() {
    for (const withdrawal of serving.values()) withdrawal.abort();
  }

  const child = startProcess({ ...setup, onMessage: route });
  const ended = child.exited.then((exit) => {
    const error = exitError(setup.program, exit);
    withdrawAll();
    pending.close(error);
    return error;
  });

  return {
    /** Resolves when the process has ended, with the error for any work that still waited for it. */
    ended,
    send: child.send,
    /** Withdraws every question and approval that is open. */
    withdrawAll,
    request: (request: object) =>
      pending.send((request_id) => child.send({ type: 'control_request', request_id, request })),
    async close(): Promise<void> {
      child.endInput();
      await ended;
    },
  };
}
