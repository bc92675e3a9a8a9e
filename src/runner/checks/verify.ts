import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { Sandbox } from '../../sandbox/sandbox.ts';
import type { Grant } from '../../store/grant.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { runShell, type ShellRun } from '../../tasks/shell.ts';
import { sandboxFor, sandboxRequired } from '../../tasks/spec/sandbox.ts';
import { confinesOf } from '../permissions/task-sandbox.ts';
import type { Prepared } from '../prepare.ts';
import type { TaskWriter } from '../task-writer.ts';
import type { Check } from './check.ts';

/** Runs the check with the limits of a worker's command under `auto`, whatever the task's permission. */
async function runConfined(writer: TaskWriter, prepared: Prepared, run: ShellRun) {
  const programs = sandboxFor(prepared.grant, prepared.config, process.env);
  if ('cause' in programs) throw sandboxRequired(programs, 'sandbox_verify');
  const sandbox = new Sandbox(programs, confinesOf(writer, prepared, programs, true));
  try {
    const { line } = await sandbox.confine(['/bin/sh', '-c'], run.command);
    return await runShell({ ...run, command: line });
  } finally {
    await sandbox.close();
  }
}

/** What shells, runtimes and package managers print when a program or a dependency is not installed. */
const NOT_INSTALLED = new RegExp(
  [
    'command not found|: not found$|executable file not found|env: .*No such file',
    'ModuleNotFoundError|No module named|MODULE_NOT_FOUND|Cannot find (?:module|package)',
    "node_modules missing|Couldn't find the node_modules|running an install",
    'cannot load such file|Could not find gem|GemNotFound|vendor/autoload\\.php|mix deps\\.get',
  ].join('|'),
  'im',
);

function hintFor({ worktree }: Grant, exitCode: number | null, output: string): string {
  const correct = 'If the check itself is wrong, resume with a corrected verify.';
  if (!worktree || (exitCode !== 127 && !NOT_INSTALLED.test(output))) {
    return `Read verify.output, then resume with a message that says what to do. ${correct}`;
  }
  return [
    'By verify.output, the worktree may lack a program or a dependency.',
    'Name the command that installs it (dispatch config set worktree_setup "COMMAND" --scope project),',
    "read the project's config, run dispatch trust, and resume.",
    'If the cause is in the work, resume with a message that says what to do.',
    correct,
  ].join(' ');
}

/** Runs the task's `verify` command, which must exit with 0. */
export const verifyCheck: Check = {
  name: 'verify',
  async run({ writer, prepared, spawned, stopped }) {
    const { grant, config, settings } = prepared;
    const { verify: command, cwd } = grant;
    if (!command) return undefined;
    writer.emit({ type: 'tool_call', id: 'verify', name: 'verify', input: command });
    const run = { command, cwd, env: settings.program.env, limitSeconds: config.verify_timeout_seconds, spawned };
    const { ok, exit_code, ending, output } = writer.clean(
      await (config.sandbox_verify ? runConfined(writer, prepared, run) : runShell(run)),
      LIMITS.eventTextBytes,
    );
    if (stopped.aborted) return undefined;
    const attempt = (writer.peek().corrections.verify ?? 0) + 1;
    writer.emit({ type: 'tool_result', id: 'verify', ok, output: `It ${ending}.` });
    writer.emit({ type: 'verify', command, ok, exit_code, attempt, output: ok ? undefined : output });
    if (ok) return undefined;
    const hint = hintFor(grant, exit_code, output);
    return {
      tries: config.verify_retries,
      feedback: renderPrompt('worker/verify-failed', { command, ending, output }),
      error: new DispatchError('verify_failed', `The check ${ending} on try ${attempt}: ${command}`, hint),
    };
  },
};
