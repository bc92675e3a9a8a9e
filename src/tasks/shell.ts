import { startProcess } from '../agents/process.ts';

const TAIL_BYTES = 6000;

export interface ShellRun {
  command: string;
  cwd: string;
  env: Readonly<Record<string, string>>;
  limitSeconds: number;
  input?: string;
  /** Aborting this signal kills the command and its process group. */
  stop?: AbortSignal;
  spawned?(pid: number): void;
  /** Called after each piece of output, with the end of all that the command has printed. */
  printed?(tail: Buffer): void;
}

interface ShellOutcome {
  ok: boolean;
  exit_code: number | null;
  /** How it ended, to follow "It". */
  ending: string;
  /** The end of what it printed on both streams. */
  output: string;
}

/** The end of a command's output. It begins at a line where it can, since half of a secret would not be recognised. */
function lastLines(printed: Buffer): string {
  // A byte that is not UTF-8 takes three once it is decoded.
  const bytes = Buffer.from(printed.toString('utf8').trim());
  if (bytes.length <= TAIL_BYTES) return bytes.toString('utf8');
  return bytes.toString('utf8', bytes.length - TAIL_BYTES).replace(/^[^\n]{0,1000}\n/, '');
}

/** Runs a command of the user's in their shell's language: a `verify` command, a hook, a set-up or a teardown. */
export async function runShell(run: ShellRun): Promise<ShellOutcome> {
  const { command, cwd, env, limitSeconds, input, stop, spawned, printed } = run;
  const limit = AbortSignal.timeout(Math.ceil(limitSeconds * 1000));
  const signal = stop ? AbortSignal.any([limit, stop]) : limit;
  let tail = Buffer.alloc(0);
  const output = (_stream: string, chunk: Buffer) => {
    tail = Buffer.concat([tail, chunk]).subarray(-2 * TAIL_BYTES);
    printed?.(tail);
  };
  const program = { name: 'sh', command: '/bin/sh', args: ['-c', command], env };
  const child = startProcess({
    program,
    args: [],
    cwd,
    signal,
    observer: { spawned: (pid) => spawned?.(pid), output },
  });
  child.endInput(input);
  const { code, signal: endedBy } = await child.exited;
  const stopped = limit.aborted ? `was stopped after ${limitSeconds} seconds` : `was ended by ${endedBy ?? 'an error'}`;
  const ending = code === null ? stopped : `exited with code ${code}`;
  return { ok: code === 0, exit_code: code, ending, output: lastLines(tail) };
}
