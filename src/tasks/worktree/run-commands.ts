import { endRun, identify, type ProcessIdentity, RUN_MARK } from '../../system/processes.ts';
import { runShell, type ShellRun } from '../shell.ts';

/** How long the processes that a failed command has left get to end by themselves. */
const TERM_GRACE_MS = 500;

export interface CommandsRun extends Pick<ShellRun, 'cwd' | 'env' | 'limitSeconds' | 'stop' | 'printed'> {
  /** The mark of the commands' processes. */
  token: string;
  started?(command: string, shell?: ProcessIdentity): void;
  ended(outcome: { ok: boolean; ending: string; output: string }): void;
}

export interface FailedCommand {
  command: string;
  /** How it ended, to follow "It". */
  ending: string;
  output: string;
  timedOut: boolean;
}

/** Runs commands in turn, all within one time limit. It returns the first that fails, once no process of them is left. */
export async function runCommands(list: readonly string[], run: CommandsRun): Promise<FailedCommand | undefined> {
  const { token, cwd, limitSeconds, printed } = run;
  const limit = AbortSignal.timeout(Math.ceil(limitSeconds * 1000));
  const stop = run.stop ? AbortSignal.any([limit, run.stop]) : limit;
  const env = { ...run.env, [RUN_MARK]: token };
  const children: ProcessIdentity[] = [];
  for (const command of list) {
    const spawned = (pid: number) => {
      const shell = identify(pid);
      if (shell) children.push(shell);
      run.started?.(command, shell);
    };
    const { ok, output, ...outcome } = await runShell({ command, cwd, env, limitSeconds, stop, spawned, printed });
    const timedOut = outcome.exit_code === null && limit.aborted;
    const ending = timedOut ? `was stopped after ${limitSeconds} seconds` : outcome.ending;
    run.ended({ ok, ending, output });
    if (ok) continue;
    await endRun({ token, children }, TERM_GRACE_MS);
    return { command, ending, output, timedOut };
  }
  return undefined;
}
