// Text that is piped into `run`.
import { fstatSync } from 'node:fs';
import { basename } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { resolveUserPath } from '../system/paths.ts';
import { userHome } from '../system/project-paths.ts';
import { decodeUserText, readUserText } from '../system/user-text.ts';
import { workingFolder } from '../tasks/caller.ts';
import type { RunInput } from '../tasks/spec/input.ts';
import type { Context } from './command.ts';
import { reopenTerminal } from './keyboard.ts';
import { note } from './terminal.ts';

/** How long a shell's pipe may stay silent. A socket is a parent program's, which writes at once or never. */
const PIPE_PATIENCE_MS = 3000;
const SOCKET_PATIENCE_MS = 300;

/** All of standard input. Nothing where it stays silent for `patienceMs` from the start. */
function readInput(patienceMs?: number): Promise<Buffer | undefined> {
  const { stdin } = process;
  const chunks: Buffer[] = [];
  let size = 0;
  return new Promise((resolve, reject) => {
    function giveUp(): void {
      if (size || stdin.readableEnded) return;
      stdin.destroy();
      resolve(undefined);
    }
    // One more turn of the loop, since on a busy machine the timer can come due before the first read.
    if (patienceMs !== undefined) setTimeout(() => setImmediate(giveUp), patienceMs).unref();
    stdin.on('error', reject).on('end', () => resolve(Buffer.concat(chunks)));
    stdin.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= LIMITS.promptBytes) return;
      const message = `Standard input has more than ${LIMITS.promptBytes} bytes.`;
      stdin.destroy(new DispatchError('limit_exceeded', message, 'Put it in a file, and tell the worker to read it.'));
    });
  });
}

/** The changes to a run's input that add what is piped in. A silent pipe is waited for only if it is all there is. */
export async function withPipedText(
  { caller, json }: Context,
  { prompt, from, cwd, mode }: Pick<RunInput, 'prompt' | 'from' | 'cwd' | 'mode'>,
  insists = false,
): Promise<Pick<RunInput, 'prompt' | 'from' | 'mode'>> {
  const source = fstatSync(0);
  if (source.isDirectory() || (source.isCharacterDevice() && !insists) || (prompt && from)) return {};
  const waits = insists || source.isFile() || (prompt === undefined && from === undefined);
  const bytes = await readInput(waits ? undefined : source.isSocket() ? SOCKET_PATIENCE_MS : PIPE_PATIENCE_MS);
  if (!bytes && !json && source.isFIFO()) note('warning: Standard input stayed silent. To wait for it, add --stdin.');
  const piped = bytes ? decodeUserText(bytes) : '';
  if (bytes && !source.isCharacterDevice()) reopenTerminal();
  if (!piped.trim()) return {};
  if (from === undefined) return { prompt: prompt?.trim() ? `${prompt}\n\n${piped}` : piped };
  const text = readUserText(
    resolveUserPath(workingFolder(caller, cwd), from, userHome(caller.env)),
    LIMITS.promptBytes,
  );
  if (text === undefined) return {};
  const isPlan = (mode ?? 'auto') === 'auto' && basename(from).toLowerCase() === 'plan.md';
  return { prompt: `${text.trimEnd()}\n\n${piped}`, from: undefined, mode: isPlan ? 'plan' : mode };
}
