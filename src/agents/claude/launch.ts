import { ASK_SERVER } from '../ask-user.ts';
import type { ConversationSettings as Settings } from '../driver.ts';
import { isMcpTool } from '../mcp-tool-names.ts';
import { serversFile, withheldByOption } from './options.ts';
import { READ_ONLY_TOOLS, WITHHELD_TOOLS } from './tools.ts';

/** The longest that a timer can be set to, nearly 25 days. Claude Code has no value for "no limit". */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

const GATE = { hookCallbackIds: ['gate'], timeout: Math.floor(LONGEST_TIMEOUT_MS / 1000), onFailure: 'block' };

const BACKGROUND_NOTE =
  'Your turn lasts until your background commands have ended. Stop those that you no longer need, such as servers, before your final message.';

/**
 * The arguments for the two-way protocol. In print mode Claude Code 2.1.353 runs a project's hooks and MCP servers
 * unasked, so only the user's settings are loaded.
 */
const TWO_WAY = [
  '--print',
  '--verbose',
  '--input-format=stream-json',
  '--output-format=stream-json',
  '--setting-sources=user',
];

export const PROBE_ARGS = [
  ...TWO_WAY,
  '--strict-mcp-config',
  '--no-session-persistence',
  `--settings=${JSON.stringify({ disableAllHooks: true })}`,
];

const CONVERSATION_ENV = {
  CLAUDE_CODE_EMIT_SESSION_STATE_EVENTS: '1',
  CLAUDE_CODE_NO_MODEL_FALLBACK: '1',
  // This variable makes a refusal to start come as a result with a reason, and not only as text on standard error.
  CLAUDE_CODE_STARTUP_FAILURE_RESULTS: '1',
  // Without this variable, Claude Code 2.1.353 gives its newest models no to-do tool.
  CLAUDE_CODE_ENABLE_TODO_TOOLS: '1',
  // The project's CLAUDE.md is switched off with its settings. This variable, with `cwd` as an added folder, brings it
  // back.
  CLAUDE_CODE_ADDITIONAL_DIRECTORIES_CLAUDE_MD: '1',
};

export const conversationEnv = ({ wrapper }: Settings): Record<string, string> => ({
  ...CONVERSATION_ENV,
  ...(wrapper ? { CLAUDE_CODE_SHELL: wrapper } : {}),
});

function permissionArgs({ permission, wrapper }: Settings): string[] {
  if (permission === 'danger') return ['--dangerously-skip-permissions'];
  // A skill's inline shell is switched off: it is no tool call, so the approval hook would not see it.
  const settings = { disableSkillShellExecution: true, sandbox: wrapper && { enabled: false } };
  return ['--permission-mode=default', `--settings=${JSON.stringify(settings)}`];
}

/**
 * The arguments that choose the tools. `--allowed-tools` is never used: it would grant a permission, and hide nothing.
 */
function toolArgs({ permission, stateDir, options = {} }: Settings): string[] {
  const { allowedTools, mcpServers } = options;
  const readOnly = permission === 'read_only';
  const tools = readOnly
    ? [...READ_ONLY_TOOLS, 'Bash'].filter((name) => allowedTools?.includes(name) ?? true)
    : allowedTools?.filter((name) => !isMcpTool(name));
  return [
    ...(tools ? [`--tools=${tools.join()}`] : []),
    ...(readOnly || (allowedTools && !allowedTools.some(isMcpTool)) ? ['--strict-mcp-config'] : []),
    ...(mcpServers ? [`--mcp-config=${serversFile(stateDir)}`] : []),
    `--disallowed-tools=${[...WITHHELD_TOOLS, ...withheldByOption(options)].join()}`,
  ];
}

/** The arguments of a conversation. Values are joined to their flags, so that no value can be taken for a flag. */
export function conversationArgs(settings: Settings): string[] {
  const { cwd, model, session, extraDirs, options = {} } = settings;
  return [
    ...TWO_WAY,
    // Only the partial messages tell a request's output tokens before the turn ends.
    '--include-partial-messages',
    '--permission-prompt-tool=stdio',
    ...permissionArgs(settings),
    ...toolArgs(settings),
    ...[cwd, ...extraDirs].map((folder) => `--add-dir=${folder}`),
    ...(model ? [`--model=${model}`] : []),
    ...(session ? [`--resume=${session.id}`] : []),
    ...(session?.forkFrom ? ['--fork-session'] : []),
    ...(options.ephemeral ? ['--no-session-persistence'] : []),
    ...(options.effort ? [`--effort=${options.effort}`] : []),
    ...(options.maxTurns ? [`--max-turns=${options.maxTurns}`] : []),
    ...(options.maxBudgetUsd ? [`--max-budget-usd=${options.maxBudgetUsd}`] : []),
  ];
}

/** The settings that travel on standard input. */
export function initializeRequest({ permission, instructions, options = {} }: Settings) {
  return {
    subtype: 'initialize',
    systemPrompt: options.systemPrompt === undefined ? undefined : [options.systemPrompt],
    appendSystemPrompt: `${instructions}\n\n${BACKGROUND_NOTE}`.trimStart(),
    // With a snapshot, a resumed session would keep its first system prompt and ignore the new one.
    systemPromptSnapshot: false,
    sdkMcpServers: [ASK_SERVER],
    sdkMcpServerConfigs: { [ASK_SERVER]: { timeout: LONGEST_TIMEOUT_MS, disableAutoBackground: true } },
    hooks: permission === 'danger' && !options.allowedTools ? undefined : { PreToolUse: [GATE] },
  };
}
