import { setTimeout as sleep } from 'node:timers/promises';
import { errnoOf } from '../core/errors.ts';
import { processTable } from './process-table.ts';

/** The variable that marks every process of one run, wherever in the process tree it moves. */
export const RUN_MARK = 'DISPATCH_RUN';

export interface ProcessIdentity {
  pid: number;
  start: string;
}

export function identify(pid: number): ProcessIdentity | undefined {
  const row = processTable().one(pid);
  return row && { pid, start: row.start };
}

export function isAlive({ pid, start }: ProcessIdentity): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (errnoOf(error) !== 'EPERM') return false;
  }
  return processTable(start).one(pid)?.start === start;
}

/** What tells the processes of one run from all others. */
interface Run {
  token: string;
  /** The programs that the runner started. Each leads a process group. */
  children: readonly ProcessIdentity[];
}

/**
 * The processes of a run: those that carry its mark or that it started, with their descendants and the rest of
 * their groups. A task that the worker dispatched carries another mark, and is left alone.
 */
function processesOf(run: Run): ProcessIdentity[] {
  const rows = processTable(run.children[0]?.start)
    .all(RUN_MARK)
    .filter(({ pid, value }) => pid !== process.pid && (value === undefined || value === run.token));
  const owned = rows.filter(
    (row) => row.value === run.token || run.children.some(({ pid, start }) => pid === row.pid && start === row.start),
  );
  const seen = new Set(owned);
  for (const { pid } of owned) {
    for (const row of rows) {
      if (seen.has(row) || (row.parent !== pid && row.group !== pid)) continue;
      seen.add(row);
      owned.push(row);
    }
  }
  return owned;
}

export function signalProcess(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // The process has ended by itself, or has become another user's.
  }
}

/** Blocks this process. For waits of milliseconds inside code that must not interleave. */
export function pause(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

const KILL_ROUNDS = 100;

/** Kills a run's processes, again and again in case one forks, and returns when they are gone. */
export function killRun(run: Run): void {
  for (let round = 0; round < KILL_ROUNDS; round++) {
    const left = processesOf(run);
    if (!left.length) return;
    for (const { pid } of left) signalProcess(pid, 'SIGKILL');
    pause(10);
  }
}

/** Sends SIGTERM to a run's processes, and SIGKILL to those that are left after the grace period. */
export async function endRun(run: Run, graceMs: number): Promise<void> {
  const found = processesOf(run);
  if (!found.length) return;
  for (const { pid } of found) signalProcess(pid, 'SIGTERM');
  const deadline = Date.now() + graceMs;
  while (found.some(isAlive) && Date.now() < deadline) await sleep(25);
  // Processes without the mark may have lost the parent through which they were found.
  killRun({ token: run.token, children: [...run.children, ...found] });
}
