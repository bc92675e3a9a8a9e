import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import type { Grant } from '../../store/grant.ts';
import { readTaskFile, writeTaskFile } from '../../store/task-files.ts';
import { renderPrompt } from '../../system/prompts.ts';
import type { Prepared } from '../prepare.ts';
import { runShell } from '../shell.ts';
import type { TaskWriter } from '../task-writer.ts';

/** A result that will not do: what the worker is told, or the error once it has had its tries. */
export interface CheckFailure {
  check: keyof Grant['corrections'];
  tries: number;
  feedback: string;
  error: DispatchError;
}

async function checkSchema(writer: TaskWriter, schema: Record<string, unknown>): Promise<CheckFailure | undefined> {
  const { compileSchema, jsonIn } = await import('../../tasks/spec/output-schema.ts');
  const found = jsonIn(readTaskFile(writer.ref, 'output.md', LIMITS.promptBytes));
  const problem = found ? (await compileSchema(schema))(found.value) : 'it holds no JSON';
  if (!problem) {
    writeTaskFile(writer.ref, 'result.json', `${JSON.stringify(found?.value)}\n`);
    return undefined;
  }
  const message = `The result does not fit output_schema, even after a correction: ${problem}`;
  return {
    check: 'output_schema',
    tries: 1,
    feedback: renderPrompt('worker/correct-output', { problem }),
    error: new DispatchError('protocol_error', message, 'Read it with inspect and output_offset 0, or resume.'),
  };
}

async function checkCommand(
  writer: TaskWriter,
  prepared: Prepared,
  command: string,
  spawned: (pid: number) => void,
  stopped: AbortSignal,
) {
  const { grant, config, settings } = prepared;
  writer.emit({ type: 'tool_call', id: 'verify', name: 'verify', input: command });
  const run = {
    command,
    cwd: grant.cwd,
    env: settings.program.env,
    limitSeconds: config.verify_timeout_seconds,
    spawned,
  };
  const { ok, exit_code, ending, output } = writer.clean(await runShell(run), LIMITS.eventTextBytes);
  if (stopped.aborted) return undefined;
  const attempt = (writer.peek().corrections.verify ?? 0) + 1;
  writer.emit({ type: 'tool_result', id: 'verify', ok, output: `It ${ending}.` });
  writer.emit({ type: 'verify', command, ok, exit_code, attempt, output: ok ? undefined : output });
  if (ok) return undefined;
  const hint = 'Read verify.output, then resume with a message that says what to do.';
  return {
    check: 'verify',
    tries: config.verify_retries,
    feedback: renderPrompt('worker/verify-failed', { command, ending, output }),
    error: new DispatchError('verify_failed', `The check ${ending} on try ${attempt}: ${command}`, hint),
  } as const;
}

/** Checks a result against all that the task asks of it. The work comes first, since mending it changes the result. */
export async function review(
  writer: TaskWriter,
  prepared: Prepared,
  spawned: (pid: number) => void,
  stopped: AbortSignal,
): Promise<CheckFailure | undefined> {
  const { verify, options } = prepared.grant;
  const failure = verify ? await checkCommand(writer, prepared, verify, spawned, stopped) : undefined;
  if (stopped.aborted) return undefined;
  return failure ?? (options.output_schema && checkSchema(writer, options.output_schema));
}
