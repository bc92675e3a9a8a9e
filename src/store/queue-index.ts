import { closeSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, readPlain, syncFolder, writeAtomic } from '../system/files.ts';
import { withLock } from '../system/lock.ts';
import { isTaskId, privateFolder } from './layout.ts';

/**
 * The queue's files are an index: the grants say what is true, and a file that they contradict is dropped. `waiting`
 * holds a ticket for each queued task, `running` a name for each task that has a slot, `asking` one for each that
 * waits for an answer, and `warm` one for each finished task whose agent is still up.
 */
type QueueIndex = 'waiting' | 'running' | 'asking' | 'warm';

export const indexFolder = (home: string, index: QueueIndex): string => join(home, 'queue', index);

export const namesInIndex = (home: string, index: QueueIndex): string[] =>
  listFolder(indexFolder(home, index))
    .filter((name) => !name.startsWith('.'))
    .sort();

export function addToIndex(home: string, index: QueueIndex, name: string): void {
  closeSync(openSync(join(privateFolder(home, 'queue', index), name), 'w'));
}

export function removeFromIndex(home: string, index: QueueIndex, name: string): void {
  rmSync(join(indexFolder(home, index), name), { force: true });
}

export function withQueueLock<T>(home: string, work: () => Promise<T>, patienceMs?: number): Promise<T> {
  return withLock(join(privateFolder(home, 'queue'), 'locks'), work, patienceMs);
}

/** All that the queue needs of a task to pass it over, so a long queue costs no reading of grants. */
export interface Ticket {
  /** The ticket's file name, which sorts by arrival. */
  name: string;
  id: string;
  /** The running task whose worker dispatched this one, and whose slot this one may borrow. */
  sponsor?: string;
  after: string[];
}

export function readTickets(home: string): Ticket[] {
  return namesInIndex(home, 'waiting').flatMap((name) => {
    const [, id = '', sponsor, hasAfter] = name.split('.');
    const listed = hasAfter ? readPlain(join(indexFolder(home, 'waiting'), name))?.toString('utf8') : '';
    const after = (listed ?? '').split('\n').filter(isTaskId);
    return isTaskId(id) ? [{ name, id, sponsor: sponsor || undefined, after }] : [];
  });
}

/** Writes a ticket that sorts after `last`, whatever the clock has done. The caller holds the queue's lock. */
export function writeTicket(home: string, { id, sponsor = '', after }: Omit<Ticket, 'name'>, last?: Ticket): string {
  const arrival = Math.max(Date.now(), Number(last?.name.split('.')[0] ?? 0) + 1);
  const name = `${String(arrival).padStart(15, '0')}.${id}.${sponsor}.${after.length ? 'after' : ''}`;
  const folder = privateFolder(home, 'queue', 'waiting');
  if (after.length) writeAtomic(join(folder, name), after.join('\n'));
  else {
    addToIndex(home, 'waiting', name);
    syncFolder(folder);
  }
  return name;
}
