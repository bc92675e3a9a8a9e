import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { runShell } from '../shell.ts';
import type { Check } from './check.ts';

/** Runs the task's `verify` command, which must exit with 0. */
export const verifyCheck: Check = {
  name: 'verify',
  async run({ writer, prepared: { grant, config, settings }, spawned, stopped }) {
    const { verify: command, cwd } = grant;
    if (!command) return undefined;
    writer.emit({ type: 'tool_call', id: 'verify', name: 'verify', input: command });
    const run = { command, cwd, env: settings.program.env, limitSeconds: config.verify_timeout_seconds, spawned };
    const { ok, exit_code, ending, output } = writer.clean(await runShell(run), LIMITS.eventTextBytes);
    if (stopped.aborted) return undefined;
    const attempt = (writer.peek().corrections.verify ?? 0) + 1;
    writer.emit({ type: 'tool_result', id: 'verify', ok, output: `It ${ending}.` });
    writer.emit({ type: 'verify', command, ok, exit_code, attempt, output: ok ? undefined : output });
    if (ok) return undefined;
    const hint = 'Read verify.output, then resume with a message that says what to do.';
    return {
      tries: config.verify_retries,
      feedback: renderPrompt('worker/verify-failed', { command, ending, output }),
      error: new DispatchError('verify_failed', `The check ${ending} on try ${attempt}: ${command}`, hint),
    };
  },
};
