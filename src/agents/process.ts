import { spawn } from 'node:child_process';
import { DispatchError, messageOf } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { splitLines } from '../system/json-lines.ts';
import { classifyFailure } from './classify.ts';
import type { AgentEvent, ProcessObserver, Program } from './driver.ts';

const STDERR_TAIL_BYTES = 2000;
/** A child of the agent can hold its pipes open after it has gone, so their end is awaited only this long. */
const DRAIN_MS = 500;

interface Exit {
  code: number | null;
  signal: string | null;
  /** The end of standard error. */
  stderr: string;
}

interface AgentProcess {
  /** Resolves when the program has ended and its output is read. Never rejects. */
  exited: Promise<Exit>;
  /** Writes one JSON line. */
  send(message: unknown): void;
  /** Closes standard input, after `text` if given. */
  endInput(text?: string): void;
}

export interface ProcessSetup {
  program: Program;
  args: readonly string[];
  cwd: string;
  /** Variables to add to the program's environment. */
  env?: Record<string, string>;
  observer?: ProcessObserver;
  /** Aborting this signal kills the program and its process group. */
  signal?: AbortSignal;
  /** Receives each line of standard output that holds a JSON object. */
  onMessage?(message: object): void;
  /** Receives the output that is not protocol, such as banners, and a warning for a line that was too long. */
  emit?(event: AgentEvent): void;
}

/** The JSON object on a line of an agent's output, if it holds one. */
export function parseMessage(line: string): object | undefined {
  try {
    const value: unknown = JSON.parse(line);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Starts an agent's program on pipes. It uses `spawn` and not execa, which would add a third to the time that a
 * runner takes to start, for buffering and cleanup that must not happen here.
 */
export function startProcess(setup: ProcessSetup): AgentProcess {
  const { program, observer, onMessage, emit, signal } = setup;
  const child = spawn(program.command, [...program.args, ...setup.args], {
    cwd: setup.cwd,
    env: { ...program.env, ...setup.env, PWD: setup.cwd },
    detached: true,
  });
  const { pid } = child;
  if (pid !== undefined) observer?.spawned(pid);

  const lines =
    onMessage &&
    splitLines(
      (line) => {
        const message = parseMessage(line);
        if (message) onMessage(message);
        else emit?.({ type: 'raw', text: line });
      },
      () => emit?.({ type: 'warning', message: `Skipped an output line of more than ${LIMITS.lineBytes} bytes.` }),
    );
  let stderr = Buffer.alloc(0);
  child.stdout.on('data', (chunk: Buffer) => {
    observer?.output('stdout', chunk);
    lines?.push(chunk);
  });
  child.stderr.on('data', (chunk: Buffer) => {
    observer?.output('stderr', chunk);
    stderr = Buffer.concat([stderr, chunk.subarray(-STDERR_TAIL_BYTES)]).subarray(-STDERR_TAIL_BYTES);
  });
  // A program that ends before it has read its input is reported by its exit.
  child.stdin.on('error', () => {});

  const kill = () => {
    try {
      if (pid !== undefined) process.kill(-pid, 'SIGKILL');
    } catch {
      // The process group has already ended.
    }
  };
  if (signal?.aborted) kill();
  signal?.addEventListener('abort', kill);

  const exited = new Promise<Exit>((resolve) => {
    child.on('error', (error) => resolve({ code: null, signal: null, stderr: messageOf(error) }));
    child.on('exit', (code, endedBy) => {
      signal?.removeEventListener('abort', kill);
      // One more pass of the event loop reads what arrived while this process was too busy to.
      const timer = setTimeout(() => setImmediate(finish), DRAIN_MS);
      function finish() {
        clearTimeout(timer);
        child.stdout.destroy();
        child.stderr.destroy();
        lines?.end();
        resolve({ code, signal: endedBy, stderr: stderr.toString('utf8').trim() });
      }
      child.once('close', finish);
    });
  });

  return {
    exited,
    send: (message) => void child.stdin.write(`${JSON.stringify(message)}\n`),
    endInput: (text) => void child.stdin.end(text),
  };
}

/** The error for a program that ended before it gave a result. */
export function exitError(program: Program, { code, signal, stderr }: Exit): DispatchError {
  const how = signal ? `was ended by ${signal}` : code === null ? 'could not start' : `exited with code ${code}`;
  const message = `${program.name} ${how} and gave no result${stderr ? `: ${stderr}` : '.'}`;
  const known = classifyFailure(stderr);
  return new DispatchError(known.code, message, known.hint, known);
}
