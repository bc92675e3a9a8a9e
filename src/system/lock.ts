// A lock among processes. A claim is a file named for its owner, and counts only while that process lives. Libraries
// that expire a lock by its age would stall every caller for seconds after a kill, and would break the lock of a holder
// that is merely slow.

import { closeSync, mkdirSync, openSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DispatchError } from '../core/errors.ts';
import { randomHex } from './hash.ts';
import { debug } from './log.ts';
import { identify, isAlive, pause } from './processes.ts';

const PATIENCE_MS = 20_000;

let self: string | undefined;

/** The pid of a living process with a claim in `folder`, other than `own`. Claims of the dead are cleared. */
function rival(folder: string, own: string): number | undefined {
  for (const name of readdirSync(folder)) {
    if (name === own) continue;
    const [pid = '', start = ''] = name.split('.');
    if (/^[1-9]\d*$/.test(pid) && isAlive({ pid: Number(pid), start })) return Number(pid);
    rmSync(join(folder, name), { force: true, recursive: true });
  }
  return undefined;
}

/** One try for the lock. Returns the function that releases it, or the pid of the process that has it. */
function claim(folder: string): (() => void) | number {
  self ??= `${process.pid}.${identify(process.pid)?.start}`;
  const own = `${self}.${randomHex(4)}`;
  const release = () => rmSync(join(folder, own), { force: true });
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  closeSync(openSync(join(folder, own), 'wx'));
  let holder: number | undefined = process.pid;
  try {
    holder = rival(folder, own);
  } finally {
    // The claim is withdrawn after a fault too, since that of a living process would keep everyone out.
    if (holder !== undefined) release();
  }
  return holder ?? release;
}

/** Tries for the lock until the deadline. Yields how long to wait between tries, and returns the release. */
function* acquire(folder: string, deadline: number): Generator<number, () => void> {
  for (let tries = 1; ; tries++) {
    const outcome = claim(folder);
    if (typeof outcome === 'function') return outcome;
    if (tries === 1) debug('lock', `waiting for ${folder}, which process ${outcome} holds`);
    if (Date.now() > deadline) {
      throw new DispatchError('conflict', `Process ${outcome} holds the lock ${folder}.`, 'Try again in a moment.');
    }
    yield 1 + Math.random() * Math.min(2 * tries, 30);
  }
}

/** The callers of this process that want one lock. They get it in the order of asking. */
interface Line {
  /** Settles when the last of them is done. */
  last?: Promise<unknown>;
  /** When one of them last released the lock. Patience starts anew then, so only a holder that is stuck ends it. */
  movedAt: number;
}

const lines = new Map<string, Line>();

function waitForTurn(earlier: Promise<unknown>, deadline: () => number): Promise<void> {
  return new Promise((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    (function watchDeadline() {
      if (Date.now() >= deadline()) resolve();
      else timer = setTimeout(watchDeadline, deadline() - Date.now());
    })();
    void earlier.then(() => {
      clearTimeout(timer);
      // The event loop turns between two holders, or a long line would keep the process from all else.
      setImmediate(resolve);
    });
  });
}

/** Runs `work` while nobody else does so for this folder. The process stays free to serve others while it waits. */
export function withLock<T>(folder: string, work: () => T | Promise<T>, patienceMs = PATIENCE_MS): Promise<T> {
  const line = lines.get(folder) ?? { movedAt: 0 };
  const [earlier, askedAt] = [line.last, Date.now()];
  const deadline = () => Math.max(askedAt, line.movedAt) + patienceMs;
  async function run(): Promise<T> {
    await (earlier && waitForTurn(earlier, deadline));
    const tries = acquire(folder, deadline());
    let step = tries.next();
    for (; !step.done; step = tries.next()) await sleep(step.value);
    try {
      return await work();
    } finally {
      line.movedAt = Date.now();
      step.value();
    }
  }
  const result = run();
  const turn: Promise<unknown> = Promise.allSettled([earlier, result]).then(
    () => line.last === turn && lines.delete(folder),
  );
  line.last = turn;
  lines.set(folder, line);
  return result;
}

/** Runs `work` only if the lock is free at once, and says whether it did. */
export function withLockIfFree(folder: string, work: () => void): boolean {
  const release = claim(folder);
  if (typeof release === 'number') return false;
  try {
    work();
    return true;
  } finally {
    release();
  }
}

/** As `withLock`, but the whole process stops while it waits. Only a process that serves nobody may call this. */
export function withLockSync<T>(folder: string, work: () => T): T {
  const tries = acquire(folder, Date.now() + PATIENCE_MS);
  let step = tries.next();
  for (; !step.done; step = tries.next()) pause(step.value);
  try {
    return work();
  } finally {
    step.value();
  }
}
