import { closeSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, readPlain, syncFolder, writeAtomic } from '../system/files.ts';
import { withLock } from '../system/lock.ts';
import { isTaskId, privateFolder } from './layout.ts';

/**
 * The queue's files are an index: the grants say what is true, and a file that they contradict is dropped. `waiting`
 * holds a ticket for each queued task, `running` a name for each task that has a place, `asking` one for each that
 * waits for an answer, and `warm` one for each finished task whose agent is still up.
 */
type Shelf = 'waiting' | 'running' | 'asking' | 'warm';

export const shelfFolder = (home: string, shelf: Shelf): string => join(home, 'queue', shelf);

export const namesOn = (home: string, shelf: Shelf): string[] =>
  listFolder(shelfFolder(home, shelf))
    .filter((name) => !name.startsWith('.'))
    .sort();

export function shelve(home: string, shelf: Shelf, name: string): void {
  closeSync(openSync(join(privateFolder(home, 'queue', shelf), name), 'w'));
}

export function unshelve(home: string, shelf: Shelf, name: string): void {
  rmSync(join(shelfFolder(home, shelf), name), { force: true });
}

export function withQueueLock<T>(home: string, work: () => T): T {
  return withLock(join(privateFolder(home, 'queue'), 'locks'), work);
}

/** All that the queue needs of a task to pass it over, so a long queue costs no reading of grants. */
export interface Ticket {
  /** It sorts by arrival. */
  name: string;
  id: string;
  /** The running task whose worker sent it, and whose place it may use. */
  sponsor?: string;
  after: string[];
}

export function readTickets(home: string): Ticket[] {
  return namesOn(home, 'waiting').flatMap((name) => {
    const [, id = '', sponsor, hasAfter] = name.split('.');
    const listed = hasAfter ? readPlain(join(shelfFolder(home, 'waiting'), name))?.toString('utf8') : '';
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
    shelve(home, 'waiting', name);
    syncFolder(folder);
  }
  return name;
}
