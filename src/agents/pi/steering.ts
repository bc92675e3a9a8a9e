import type { Rpc } from './rpc.ts';

export interface Steering {
  /** Steers a message into the turn. Resolves with whether the message entered the conversation, once that is known. */
  add(message: string): Promise<boolean>;
  /** Takes note of a user message that has entered the conversation. */
  heard(message: string): void;
  /** Takes back the messages that pi still has queued after the turn. */
  finish(): Promise<void>;
}

/**
 * The messages steered into one turn. pi 1.10.0 acknowledges a message even when the turn is over, and keeps it in
 * memory for the next prompt, so the acknowledgement does not show that it was taken.
 */
export function createSteering(rpc: Pick<Rpc, 'call'>): Steering {
  const pending = new Set<{ message: string; acknowledged: Promise<unknown>; resolve(taken: boolean): void }>();
  let promptHeard = false;

  return {
    add: (message) =>
      new Promise((resolve) => {
        const acknowledged = rpc.call('steer', { message }).catch(() => {
          pending.delete(entry);
          resolve(false);
        });
        const entry = { message, acknowledged, resolve };
        pending.add(entry);
      }),
    heard(message) {
      const entry = promptHeard ? [...pending].find((candidate) => candidate.message === message) : undefined;
      promptHeard = true;
      if (entry && pending.delete(entry)) entry.resolve(true);
    },
    async finish() {
      if (pending.size === 0) return;
      await Promise.all([...pending].map(({ acknowledged }) => acknowledged));
      const left = await rpc.call('clear_queue').catch(() => undefined);
      // A message that was neither heard nor left in the queue was delivered, reworded by an extension of the user's.
      const taken = left ? pending.size - left.steering.length : 0;
      for (const [index, { resolve }] of [...pending].entries()) resolve(index < taken);
    },
  };
}
