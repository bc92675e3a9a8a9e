export interface PendingRequests<Id, Reply> {
  /** Has `write` send a request under a new id, and waits for the reply that carries that id. */
  send(write: (id: Id) => void): Promise<Reply>;
  /** Hands a reply to its request. A reply with an unknown id, or a second one, is ignored. */
  resolve(id: Id | undefined, reply: Reply): void;
  /** Fails one request, and ignores the same ids as `resolve`. */
  reject(id: Id | undefined, error: Error): void;
  /** Fails every pending request with `error`, and every later one without sending it. */
  close(error: Error): void;
}

/**
 * Matches an agent's replies to the requests that were sent to it. `idFor` makes an id in the form that the agent's
 * protocol wants, given the request's number, which starts at 1.
 */
export function createPendingRequests<Id, Reply>(idFor: (count: number) => Id): PendingRequests<Id, Reply> {
  const pending = new Map<Id | undefined, { resolve(reply: Reply): void; reject(error: Error): void }>();
  let count = 0;
  let closedBy: Error | undefined;

  function take(id: Id | undefined) {
    const request = pending.get(id);
    pending.delete(id);
    return request;
  }

  return {
    send(write) {
      if (closedBy) return Promise.reject(closedBy);
      return new Promise((resolve, reject) => {
        const id = idFor(++count);
        pending.set(id, { resolve, reject });
        write(id);
      });
    },
    resolve: (id, reply) => take(id)?.resolve(reply),
    reject: (id, error) => take(id)?.reject(error),
    close(error) {
      closedBy = error;
      for (const id of pending.keys()) take(id)?.reject(error);
    },
  };
}
