import { userInfo } from 'node:os';
import { dirname } from 'node:path';
import * as z from 'zod';
import { findSafeProgram } from '../../sandbox/availability.ts';
import { withoutRedirection } from '../../sandbox/redirection.ts';
import type { ConversationSettings, ShellRoute } from '../driver.ts';

const WRAPPER = /^(\/\S*\/(?:ba|z|da)?sh) -l?c (.+)$/s;
const SYSTEM_FOLDERS = ['/bin', '/usr/bin', '/usr/local/bin', '/opt/homebrew/bin'];
/** One piece of a word: in single quotes, in double quotes, escaped, or bare. */
const PIECE = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)/gsy;

/** The value of a text that is exactly one quoted word. */
function unquote(word: string): string | undefined {
  let value = '';
  let read = 0;
  for (const [piece, single, double, escaped, bare] of word.matchAll(PIECE)) {
    value += single ?? double?.replace(/\\([$`"\\])/g, '$1') ?? escaped ?? bare;
    read += piece.length;
  }
  return read === word.length ? value : undefined;
}

/**
 * The script inside `/bin/bash -lc '…'`, the form in which Codex reports a command. The model can name the shell, so
 * one that is neither the system's nor the user's stays in view: it is the program that would run.
 */
export function unwrapShell(command: string, ...usersShells: (string | undefined)[]): string {
  const [, shell, script] = WRAPPER.exec(command) ?? [];
  if (!shell || !script || (!usersShells.includes(shell) && !SYSTEM_FOLDERS.includes(dirname(shell)))) return command;
  return unquote(script) ?? command;
}

/** The shells that Codex may choose by itself: that of the user's account, or else one on PATH. */
export function usersShells({ program: { env }, cwd, extraDirs }: ConversationSettings): (string | undefined)[] {
  const onPath = ['bash', 'zsh'].map((name) => findSafeProgram(name, env, [cwd, ...extraDirs]));
  try {
    return [env.SHELL, ...onPath, userInfo().shell ?? undefined];
  } catch {
    // A user of a container may have no account.
    return [env.SHELL, ...onPath];
  }
}

/** The command that a script of Codex's sent to the wrapper, in whichever shell. It is for the task's events. */
export function redirectedIn(command: string): string | undefined {
  const script = unquote(WRAPPER.exec(command)?.[2] ?? '') ?? '';
  return withoutRedirection(script) === script ? undefined : withoutRedirection(script);
}

/**
 * A patch given as a command. Codex 0.177.3 has no such program: it takes this form for an edit, and asks about that.
 * One that it does not take arrives as a command that nothing confines, and so is an approval.
 */
const PATCH = /^\s*(?:cd [^\n;&|]+&& *)?apply_?patch *<< *(['"]?)(\w+)\1\n.*\n\2\s*$/s;

const hookInput = z.object({ tool_input: z.object({ command: z.string() }) });

/**
 * Codex 0.177.3 takes its shell from the user's account, so a hook sends each command to the wrapper. Its own sandbox
 * serves only where that of dispatch does not work: it refuses a command its own loopback ports and Node its
 * `execSync`, and once it hides a file, an approved command stays without a network.
 */
export const codexShell: ShellRoute = {
  usesLoginShell: true,
  hook(input, redirect) {
    const command = hookInput.safeParse(input).data?.tool_input.command;
    if (command === undefined || PATCH.test(command)) return undefined;
    // Codex takes a new input only together with `allow`, and still asks for its approval afterwards.
    const reply = {
      hookEventName: 'PreToolUse',
      permissionDecision: 'allow',
      updatedInput: { command: redirect(command) },
    };
    return { hookSpecificOutput: reply };
  },
};
