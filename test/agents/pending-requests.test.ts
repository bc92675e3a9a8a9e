import { expect, test } from 'vitest';
import { createPendingRequests } from '../../src/agents/pending-requests.ts';

function useRequests() {
  const pending = createPendingRequests((count) => `request-${count}`);
  const written = [];
  return { pending, written, send: () => pending.send((id) => written.push(id)) };
}

test('each request gets a new id and its own reply, in whatever order the replies come', async () => {
  const { pending, written, send } = useRequests();
  const replies = [send(), send()];
  expect(written).toEqual(['request-1', 'request-2']);
  pending.resolve('request-2', 'second');
  pending.resolve('request-1', 'first');
  expect(await Promise.all(replies)).toEqual(['first', 'second']);
});

test('a reply with an unknown id, with none, or for an answered request is ignored', async () => {
  const { pending, send } = useRequests();
  const reply = send();
  pending.resolve('request-9', 'stray');
  pending.reject(undefined, new Error('stray'));
  pending.resolve('request-1', 'meant');
  pending.reject('request-1', new Error('late'));
  expect(await reply).toBe('meant');
});

test('a refusal fails only its own request', async () => {
  const { pending, send } = useRequests();
  const [refused, other] = [send(), send()];
  pending.reject('request-1', new Error('refused'));
  pending.resolve('request-2', 'fine');
  await expect(refused).rejects.toThrow('refused');
  expect(await other).toBe('fine');
});

test('a reply that comes while the request is being written is not lost', async () => {
  const { pending } = useRequests();
  expect(await pending.send((id) => pending.resolve(id, 'at once'))).toBe('at once');
});

test('a request that cannot be written fails with the reason', async () => {
  const { pending } = useRequests();
  await expect(pending.send(() => JSON.stringify(1n))).rejects.toThrow('BigInt');
});

test('closing fails the pending requests, and later ones without sending them', async () => {
  const { pending, written, send } = useRequests();
  const reason = new Error('The agent exited.');
  const before = [send(), send()];
  pending.close(reason);
  expect(await Promise.allSettled([...before, send()])).toEqual(Array(3).fill({ status: 'rejected', reason }));
  expect(written).toEqual(['request-1', 'request-2']);
});
