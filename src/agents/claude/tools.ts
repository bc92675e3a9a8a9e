import * as z from 'zod';
import { resolveUserPath } from '../../system/paths.ts';
import { ASK_SERVER, askUserTool } from '../ask-user.ts';
import type { Action } from '../driver.ts';
import { mcpToolName } from '../mcp-tool-names.ts';

export interface ToolUse {
  name: string;
  input: Record<string, unknown>;
}

export const ASK_USER = mcpToolName(ASK_SERVER, askUserTool.name);
export const QUESTION_TOOL = 'AskUserQuestion';
/** The prefix of a refusal by `approve`, as the model reads it. It tells such a refusal from one by a user's hook. */
export const REFUSAL = 'Not approved for this task: ';

const TODO_TOOLS = ['TodoWrite', 'TaskCreate', 'TaskUpdate', 'TaskGet', 'TaskList'];
export const READ_ONLY_TOOLS = ['Read', 'Glob', 'Grep', QUESTION_TOOL, ...TODO_TOOLS];

/** Tools that are never offered: they would change the permission mode, or start a turn after the task has ended. */
export const WITHHELD_TOOLS = ['EnterPlanMode', 'ExitPlanMode', 'CronCreate', 'ScheduleWakeup'];

const HARMLESS = new Set([
  ...READ_ONLY_TOOLS,
  ASK_USER,
  'ToolSearch',
  'Skill',
  'TaskOutput',
  'TaskStop',
  'ListAgents',
  'ReportFindings',
]);
const SUBAGENTS = new Set(['Agent', 'Task']);
const SHELLS = new Set(['Bash', 'PowerShell', 'Monitor']);
const EDITORS = new Set(['Write', 'Edit', 'MultiEdit', 'NotebookEdit']);

/**
 * The built-in tools of Claude Code 2.1.353. It does not list a withheld tool, so it cannot be asked whether it has
 * one.
 */
export const OWN_TOOLS = [
  ...HARMLESS,
  ...SUBAGENTS,
  ...SHELLS,
  ...EDITORS,
  ...WITHHELD_TOOLS,
  ...[
    'WebFetch',
    'WebSearch',
    'EnterWorktree',
    'ExitWorktree',
    'CronDelete',
    'CronList',
    'SendMessage',
    'Workflow',
    'LSP',
  ],
];

const textOf = (value: unknown) => (typeof value === 'string' ? value : undefined);
const pathOf = ({ input }: ToolUse) => textOf(input.file_path) ?? textOf(input.notebook_path);
const commandOf = ({ name, input }: ToolUse) => (SHELLS.has(name) ? textOf(input.command) : undefined);

/** Whether a call changes nothing by itself. A tool that is not known here counts as one that does. */
export function isHarmless({ name, input }: ToolUse): boolean {
  // A subagent's own calls are gated one by one, but `isolation` makes a git worktree or a remote session.
  return SUBAGENTS.has(name) ? input.isolation === undefined : HARMLESS.has(name);
}

/** The command, the path or the arguments of a call. */
export function describeInput(use: ToolUse): string {
  const path = EDITORS.has(use.name) || use.name === 'Read' ? pathOf(use) : undefined;
  return commandOf(use) ?? path ?? JSON.stringify(use.input);
}

const replacement = z
  .object({ old_string: z.string(), new_string: z.string(), replace_all: z.boolean().optional() })
  .transform(({ old_string: from, new_string: to, replace_all: all }) => ({ from, to, all }));
const change = z.union([
  z.object({ content: z.string() }),
  replacement.transform((one) => ({ replacements: [one] })),
  z.object({ edits: z.array(replacement) }).transform(({ edits }) => ({ replacements: edits })),
]);

export function actionOf(use: ToolUse, cwd: string): Action {
  const command = commandOf(use);
  if (command !== undefined) {
    const place = use.input.dangerouslyDisableSandbox === true ? 'outside' : 'inside';
    return { kind: 'command', command, cwd, sandbox: use.name === 'PowerShell' ? undefined : place };
  }
  if (!EDITORS.has(use.name)) return { kind: 'tool', name: use.name, input: describeInput(use) };
  const named = pathOf(use);
  if (!named) return { kind: 'edit', paths: [] };
  const path = resolveUserPath(cwd, named);
  const stated = change.safeParse(use.input).data ?? { patch: JSON.stringify(use.input, null, 2) };
  return { kind: 'edit', paths: [path], changes: [{ path, ...stated }] };
}
