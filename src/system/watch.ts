import { type FSWatcher, statSync, watch } from 'node:fs';
import { basename } from 'node:path';

const SAFETY_POLL_MS = 3000;
/** The poll for a watcher whose every concern leaves a file event, except on a network disk. */
export const RARE_POLL_MS = 60_000;
/** The poll where the system has no watches left to give. */
const BLIND_POLL_MS = 250;

export interface Watched {
  folder: string;
  /** The files that matter. Without it, all do. */
  names?: readonly string[];
}

/**
 * Calls `onChange` soon after a change in any of the folders, and now and then regardless, for what leaves no file
 * event: a process that died, a network disk. A folder that appears or is replaced is picked up. Returns the stop.
 */
export function watchFolders(targets: readonly Watched[], onChange: () => void, pollMs = SAFETY_POLL_MS): () => void {
  const watchers = new Map<Watched, { inode: number; watcher: FSWatcher }>();
  let timer: NodeJS.Timeout | undefined;
  let pending: NodeJS.Immediate | undefined;

  function notify(): void {
    pending ??= setImmediate(() => {
      pending = undefined;
      onChange();
    });
  }

  function attach(target: Watched): void {
    const inode = statSync(target.folder, { throwIfNoEntry: false })?.ino;
    if (inode === watchers.get(target)?.inode) return;
    watchers.get(target)?.watcher.close();
    watchers.delete(target);
    if (inode === undefined) return;
    const watcher = watch(target.folder, (_kind, name) => {
      // The folder's own name comes when it is deleted or moved.
      if (name === basename(target.folder)) pollIn(BLIND_POLL_MS);
      if (!target.names || !name || target.names.includes(name)) notify();
    });
    watchers.set(target, { inode, watcher: watcher.on('error', () => watchers.delete(target)) });
  }

  function attachAll(): void {
    let delay = pollMs;
    for (const target of targets) {
      try {
        attach(target);
        if (!watchers.has(target)) delay = Math.min(delay, SAFETY_POLL_MS);
      } catch {
        delay = BLIND_POLL_MS;
      }
    }
    pollIn(delay);
  }

  function pollIn(delay: number): void {
    clearTimeout(timer);
    timer = setTimeout(() => {
      attachAll();
      notify();
    }, delay);
  }

  attachAll();
  return () => {
    clearTimeout(timer);
    clearImmediate(pending);
    for (const { watcher } of watchers.values()) watcher.close();
  };
}

/** Resolves with the first value that `check` gives, or with nothing at the time limit or when `signal` aborts. */
export function watchUntil<T>(
  targets: readonly Watched[],
  check: () => T | undefined,
  limits: { timeoutMs?: number; signal?: AbortSignal } = {},
): Promise<T | undefined> {
  const { timeoutMs, signal } = limits;
  return new Promise((resolve, reject) => {
    const giveUp = () => settle(() => resolve(undefined));
    const timer = timeoutMs === undefined ? undefined : setTimeout(giveUp, Math.min(timeoutMs, 2 ** 31 - 1));
    const stop = watchFolders(targets, look);
    function settle(finish: () => void): void {
      stop();
      clearTimeout(timer);
      signal?.removeEventListener('abort', giveUp);
      finish();
    }
    function look(): void {
      try {
        const value = check();
        if (value !== undefined) settle(() => resolve(value));
      } catch (error) {
        settle(() => reject(error));
      }
    }
    signal?.addEventListener('abort', giveUp);
    if (signal?.aborted) giveUp();
    else look();
  });
}
