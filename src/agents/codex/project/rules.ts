// Holds a Codex worker to the project's rules that forbid a command or ask about it. Codex 0.177.3 reads rules only from
// a folder that it trusts, allow rules included. So a hook brings each command here, and Codex's own checker judges it.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import * as z from 'zod';
import { messageOf } from '../../../core/errors.ts';
import { shellWord } from '../../../core/shell-word.ts';
import { splitLines } from '../../../system/json-lines.ts';
import { packagePath } from '../../../system/package.ts';
import type { ConversationSetup } from '../../driver.ts';
import { servePrivately } from '../../private-socket.ts';
import { commandsIn } from '../../project/commands.ts';
import { entriesOf, textOf } from '../../project/files.ts';
import { type ProjectView, projectOf } from '../../project/view.ts';

const RESTRICTS = /forbidden|prompt/;

const hookInput = z.object({ cwd: z.string().optional(), tool_input: z.object({ command: z.string() }) });
const verdict = z.object({
  matchedRules: z.array(
    z.object({ prefixRuleMatch: z.object({ decision: z.string(), justification: z.string().nullish() }).optional() }),
  ),
});

const socketPath = (stateDir: string) => join(stateDir, 'rules.sock');

/** A hook that fails lets the command run, unless its exit code is 2. */
export const rulesHookCommand = (stateDir: string): string =>
  `{ cat; echo; } | ${[process.execPath, packagePath('dist', 'acp-bridge.js'), socketPath(stateDir)].map(shellWord).join(' ')} || exit 2`;

/** The project's files of rules that forbid or ask. */
export const ruleFiles = ({ folders, checkoutFolders }: ProjectView): string[] =>
  [...folders, ...checkoutFolders]
    .map((folder) => join(folder, '.codex', 'rules'))
    .flatMap((folder) => entriesOf(folder).map(({ name }) => join(folder, name)))
    .filter((path) => path.endsWith('.rules') && RESTRICTS.test(textOf(path)));

/** The reason why a command may not run, if there is one. */
async function objection(setup: ConversationSetup, files: string[], line: string, signal: AbortSignal) {
  const { program } = setup;
  const { cwd, tool_input } = hookInput.parse(JSON.parse(line));
  const check = ['execpolicy', 'check', '--resolve-host-executables', ...files.map((file) => `--rules=${file}`), '--'];
  const matches = [];
  for (const words of await commandsIn(tool_input.command)) {
    const args = [...program.args, ...check, ...words];
    const { stdout } = await promisify(execFile)(program.command, args, { env: program.env, signal });
    matches.push(...verdict.parse(JSON.parse(stdout)).matchedRules.flatMap((rule) => rule.prefixRuleMatch ?? []));
  }
  const forbidding = matches.find(({ decision }) => decision === 'forbidden');
  if (forbidding) return `The project's rules forbid this command. ${forbidding.justification ?? ''}`.trimEnd();
  // Under `ask`, the command is asked about next in any case.
  if (setup.permission === 'ask' || !matches.some(({ decision }) => decision === 'prompt')) return undefined;
  const action = { kind: 'command', command: tool_input.command, cwd, sandbox: 'inside', mustAsk: true } as const;
  const decision = await setup.approve(action, signal);
  return decision.allow ? undefined : decision.reason;
}

/** Answers the rules' hook until the returned function is called. */
export async function serveRules(setup: ConversationSetup): Promise<() => void> {
  const files = ruleFiles(projectOf('codex', setup));
  if (!files.length) return () => {};
  return servePrivately(socketPath(setup.stateDir), (socket) => {
    // The bridge ends its side once it has sent the call.
    socket.allowHalfOpen = true;
    const gone = new AbortController();
    async function answer(line: string): Promise<void> {
      const reason = await objection(setup, files, line, gone.signal).catch(
        (error: unknown) => `The project's rules could not be checked: ${messageOf(error)}`,
      );
      const refusal = { hookEventName: 'PreToolUse', permissionDecision: 'deny', permissionDecisionReason: reason };
      socket.end(reason ? JSON.stringify({ hookSpecificOutput: refusal }) : '');
    }
    socket.on('data', splitLines(answer, () => socket.destroy()).push);
    socket.on('close', () => gone.abort());
  });
}
