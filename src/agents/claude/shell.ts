// How the commands of Claude Code 2.1.353 reach the sandbox. CLAUDE_CODE_SHELL names the wrapper, which gets each
// command inside a script that first loads the user's shell settings, and last notes the folder that it ended in.
import * as z from 'zod';
import { shellWord } from '../../core/shell-word.ts';
import { resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import type { ConversationSettings, ShellRoute } from '../driver.ts';

const EVAL = / && eval '((?:[^']|'"'"')*)'(?: < \/dev\/null)? && pwd -P >\| [^\n]+$/;
const FOLDER_NOTE = /^(.*pwd -P >\| )'?([^\n']+)'?$/s;

export const claudeShell: ShellRoute = {
  isCommand: "[[ $* == *'pwd -P >|'* ]]",
  usesLoginShell: true,
  read(script, scratch) {
    const [, start, copyTo] = FOLDER_NOTE.exec(script) ?? [];
    const command = EVAL.exec(script)?.[1]?.replaceAll(`'"'"'`, "'") ?? script;
    return { command, confined: start ? `${start}${shellWord(scratch)}` : script, copyTo };
  },
};

const paths = z.array(z.string()).default([]);
const ownSandbox = z.object({
  effective: z.object({ sandbox: z.object({ filesystem: z.object({ denyRead: paths, denyWrite: paths }) }) }),
});

/** What the user keeps from commands in Claude Code's own sandbox, which is off since it cannot start in another. */
export function sandboxRestrictions(settingsReply: unknown, { cwd, program }: ConversationSettings) {
  const { denyRead = [], denyWrite = [] } =
    ownSandbox.safeParse(settingsReply).data?.effective.sandbox.filesystem ?? {};
  const absolute = (path: string) => resolveUserPath(cwd, path.replace(/\/\*\*$/, ''), userHome(program.env));
  return { hidden: denyRead.map(absolute), readOnly: denyWrite.map(absolute) };
}
