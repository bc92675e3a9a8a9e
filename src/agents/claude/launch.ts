import { ASK_SERVER } from '../ask-user.ts';
import type { ConversationSettings as Settings } from '../driver.ts';
import { isMcpTool } from '../mcp-tool-names.ts';
import { serversFile, withheldByOption } from './options.ts';
import { projectArgs, settingsFile } from './project.ts';
import { READ_ONLY_TOOLS, WITHHELD_TOOLS } from './tools.ts';

/** The longest that a timer can be set to, nearly 25 days. Claude Code has no value for "no limit". */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

const GATE = { hookCallbackIds: ['gate'], timeout: Math.floor(LONGEST_TIMEOUT_MS / 1000), onFailure: 'block' };

const BACKGROUND_NOTE =
  'Your turn lasts until your background commands have ended. Stop those that you no longer need, such as servers, before your final message.';

const TWO_WAY = ['--print', '--verbose', '--input-format=stream-json', '--output-format=stream-json'];

export const PROBE_ARGS = [
  ...TWO_WAY,
  '--setting-sources=user',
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
};

export const conversationEnv = ({ wrapper }: Settings): Record<string, string> => ({
  ...CONVERSATION_ENV,
  ...(wrapper ? { CLAUDE_CODE_SHELL: wrapper } : {}),
});

/** The settings of dispatch, which outrank the user's and the project's. */
export function ownSettings({ permission, wrapper }: Settings): Record<string, unknown> {
  if (permission === 'danger') return {};
  return {
    // A skill's inline shell is switched off: it is no tool call, so the approval hook would not see it.
    disableSkillShellExecution: true,
    // Claude Code would load settings and skills that change while it runs, with hooks that nobody has accepted.
    hooks: {
      ConfigChange: [
        { matcher: 'project_settings|local_settings|skills', hooks: [{ type: 'command', command: 'exit 2' }] },
      ],
    },
    // The `env` of a settings file beats the process's variables, and could name another shell.
    ...(wrapper ? { sandbox: { enabled: false }, env: { CLAUDE_CODE_SHELL: wrapper } } : {}),
  };
}

/**
 * The arguments that choose the tools. `--allowed-tools` is never used: it would grant a permission, and hide nothing.
 */
function toolArgs({ permission, stateDir, options = {} }: Settings): string[] {
  const { allowedTools, mcpServers } = options;
  const readOnly = permission === 'read_only';
  const tools = readOnly
    ? [...READ_ONLY_TOOLS, 'Bash', 'Skill'].filter((name) => allowedTools?.includes(name) ?? true)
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
  const { permission, stateDir, model, session, options = {} } = settings;
  return [
    ...TWO_WAY,
    // Only the partial messages tell a request's output tokens before the turn ends.
    '--include-partial-messages',
    '--permission-prompt-tool=stdio',
    permission === 'danger' ? '--dangerously-skip-permissions' : '--permission-mode=default',
    `--settings=${settingsFile(stateDir)}`,
    ...projectArgs(settings),
    ...toolArgs(settings),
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
export function initializeRequest(settings: Settings) {
  const { permission, instructions, options = {} } = settings;
  return {
    subtype: 'initialize',
    systemPrompt: options.systemPrompt === undefined ? undefined : [options.systemPrompt],
    appendSystemPrompt: [instructions, BACKGROUND_NOTE].filter(Boolean).join('\n\n'),
    // With a snapshot, a resumed session would keep its first system prompt and ignore the new one.
    systemPromptSnapshot: false,
    sdkMcpServers: [ASK_SERVER],
    sdkMcpServerConfigs: { [ASK_SERVER]: { timeout: LONGEST_TIMEOUT_MS, disableAutoBackground: true } },
    hooks: permission === 'danger' && !options.allowedTools ? undefined : { PreToolUse: [GATE] },
  };
}
