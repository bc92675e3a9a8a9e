import { DispatchError } from '../../core/errors.ts';
import { oneLine } from '../../core/text.ts';
import { redact } from '../../system/secrets.ts';
import type { Commands } from '../../tasks/worktree/commands.ts';
import { type CommandsRun, runCommands } from '../../tasks/worktree/run-commands.ts';
import type { TaskWriter } from '../task-writer.ts';

/** The name under which the set-up appears among a task's tool calls. */
export const SETUP_CALL = { id: 'worktree_setup', name: 'worktree_setup' } as const;

/** How often the latest line of output becomes the task's activity. */
const PROGRESS_MS = 1000;
/** How much of the end of the output an error holds. The event has more. */
const ERROR_CHARACTERS = 2000;

/** The last line that has ended. One that is still being written could hold half of a secret. */
const latestLine = (tail: Buffer) =>
  tail
    .toString('utf8')
    .split(/[\r\n]/)
    .slice(0, -1)
    .findLast((line) => line.trim());

/** Runs a worktree's set-up commands, with their output in the task's events. A failure is `setup_failed`. */
export async function runSetupCommands(
  writer: TaskWriter,
  { list, origin }: Commands,
  run: Pick<CommandsRun, 'cwd' | 'env' | 'limitSeconds' | 'stop'>,
): Promise<void> {
  let unshown: Buffer | undefined;
  const progress = setInterval(() => {
    const line = unshown && latestLine(unshown);
    unshown = undefined;
    if (line) writer.emit({ type: 'tool_call', ...SETUP_CALL, input: oneLine(redact(line, writer.secrets), 200) });
  }, PROGRESS_MS);
  const failed = await runCommands(list, {
    ...run,
    token: writer.token,
    started(command, shell) {
      if (shell) writer.later(({ grant }) => grant.runner?.children.push(shell));
      writer.emit({ type: 'tool_call', ...SETUP_CALL, input: command });
    },
    printed(tail) {
      unshown = tail;
    },
    ended({ ok, ending, output }) {
      unshown = undefined;
      writer.emit({ type: 'tool_result', id: SETUP_CALL.id, ok, output: `${output}\nIt ${ending}.`.trim() });
    },
  }).finally(() => clearInterval(progress));
  if (!failed) return;
  const { command, ending, output, timedOut } = failed;
  const said = redact(output, writer.secrets).slice(-ERROR_CHARACTERS);
  const message = `The worktree's set-up ${ending}: ${oneLine(redact(command, writer.secrets), 300)}\n${said}`.trim();
  const mend = timedOut ? `Raise worktree_timeout_seconds or correct ${origin}` : `Mend the cause or correct ${origin}`;
  const hint = `${mend}; a project's changed file needs dispatch trust. Then resume, which runs the set-up again.`;
  throw new DispatchError('setup_failed', message, hint);
}
