// What the comments say of Qwen Code was seen in 0.24.4.

import { dirname, join } from 'node:path';
import * as z from 'zod';
import { isObject, parseJsonc } from '../../../system/jsonc.ts';
import { userHome } from '../../../system/project-paths.ts';
import { ASK_SERVER } from '../../ask-user.ts';
import { wrapperOnPath } from '../../environment.ts';
import { pathRules } from '../../project/briefing.ts';
import { textOf } from '../../project/files.ts';
import { projectOf } from '../../project/view.ts';
import { type AcpProfile, type LaunchSettings, NO_TIME_LIMIT_MS, TESTED_CAPABILITIES } from '../profile.ts';
import { folderTrust, replacesSandbox } from './folder-trust.ts';
import { askingRules, editAskingRules, projectRestrictions, trustedServers } from './qwen/project.ts';

const SYSTEM_FOLDER = process.platform === 'darwin' ? '/Library/Application Support/QwenCode' : '/etc/qwen-code';
/** The longest that Qwen Code lets an MCP call stay silent. */
const IDLE_LIMIT_MS = 3600_000;
/**
 * The tools that get a rule that asks. Such a rule beats the user's allow rules, and Qwen Code's own idea of a safe
 * command or a read-only MCP tool.
 */
const GUARDED = `run_shell_command monitor exec edit write_file notebook_edit save_memory web_fetch web_search image_gen
  artifact cron_create enter_worktree exit_worktree mcp__*`.split(/\s+/);
/** The tools that start subagents. In a trusted folder a subagent edits without asking, whatever the rules say. */
const DELEGATING = ['agent', 'workflow', 'create_sub_session', 'team_create'];

const FOREGROUND_ONLY =
  'Nothing may run in the background here. Call it again with run_in_background false, and no fork.';
/**
 * A hook that refuses background subagents. A subagent runs in the background by default, and a fork always, and no
 * setting or rule changes that.
 */
const SUBAGENT_HOOK = `grep -v '"subagent_type":"fork"' | grep -q '"run_in_background":false' || { echo '${FOREGROUND_ONLY}' >&2; exit 2; }`;
/** Settings that stop Qwen Code's work after a turn has ended, which would be neither awaited, counted nor approved. */
const NO_BACKGROUND_WORK = {
  memory: { enableManagedAutoMemory: false, enableManagedAutoDream: false, enableAutoSkill: false },
  ui: { enableFollowupSuggestions: false },
  experimental: { cron: false },
  hooks: { PreToolUse: [{ matcher: '^agent$', hooks: [{ type: 'command', command: SUBAGENT_HOOK }] }] },
};

/**
 * A model's bare name. Qwen Code lists a model as "name(login)" or "$runtime|login|name(login)", and under a hash where
 * two have one name.
 */
const modelId = (listed: string) => listed.replace(/^\$runtime\|[^|]*\||\([\w-]+\)$/g, '');

const ownQuestions = z.object({
  qwenQuestions: z.array(
    z.object({ question: z.string(), options: z.array(z.object({ label: z.string() })).default([]) }),
  ),
});
const failedRequest = z.object({
  uuid: z.string(),
  systemPayload: z.object({
    uiEvent: z.object({ 'event.name': z.literal('qwen-code.api_error'), error_message: z.string() }),
  }),
});

function merged(base: unknown, added: unknown): unknown {
  if (Array.isArray(base) && Array.isArray(added)) return [...base, ...added];
  if (!isObject(base) || !isObject(added)) return added;
  return {
    ...base,
    ...Object.fromEntries(Object.entries(added).map(([key, value]) => [key, merged(base[key], value)])),
  };
}

/**
 * The MCP servers as a file for Qwen Code's start. Servers that come with a session connect too late for the first
 * turn, and their tools stay hidden.
 */
function serversFile(settings: LaunchSettings): string {
  const entries = Object.entries(settings.servers).map(([name, server]) => [
    name,
    {
      ...('url' in server ? { httpUrl: server.url, headers: server.headers } : server),
      ...(name === ASK_SERVER ? { timeout: NO_TIME_LIMIT_MS } : {}),
      alwaysLoadTools: true,
    },
  ]);
  return JSON.stringify({ mcpServers: { ...trustedServers(settings), ...Object.fromEntries(entries) } });
}

export const qwen: AcpProfile = {
  command: 'qwen',
  tested: '0.24.4',
  install: 'npm install -g @qwen-code/qwen-code',
  login: 'Run qwen and type /auth to choose a login, or set OPENAI_API_KEY',
  stateFiles: ['.qwen/settings.json', '.qwen/oauth_creds.json', '.qwen/.env'],
  capabilities: {
    ...TESTED_CAPABILITIES,
    steer: 'supported',
    replace_system_prompt: 'supported',
  },

  launch(settings) {
    const { program, cwd, permission, model, extraDirs, readDirs = [] } = settings;
    const { systemPrompt, disallowedTools = [] } = settings.options ?? {};
    const file = (name: string) => join(settings.stateDir, name);
    const withheld = [...(permission === 'danger' ? [] : DELEGATING), ...disallowedTools];
    const { trusts, briefing } = folderTrust('qwen', settings);
    // The generated settings replace the machine's system settings, so the two are merged.
    const system = program.env.QWEN_CODE_SYSTEM_SETTINGS_PATH ?? join(SYSTEM_FOLDER, 'settings.json');
    const own = merged(merged(parseJsonc(textOf(system), system), projectRestrictions(settings)), {
      ...NO_BACKGROUND_WORK,
      // Qwen Code asks before it uses a skill, which may have gained hooks during the turn. Under `read_only` none can.
      permissions: { ask: permission === 'danger' ? [] : GUARDED, allow: permission === 'read_only' ? ['skill'] : [] },
      // Leaving plan mode would change the approval mode.
      tools: { disabled: ['enter_plan_mode', 'exit_plan_mode', ...withheld] },
      ...(trusts === false ? { security: { folderTrust: { enabled: true } } } : {}),
    });
    return {
      args: [
        ...['--acp', `--approval-mode=${permission === 'danger' ? 'yolo' : 'default'}`],
        `--mcp-config=${file('mcp.json')}`,
        ...(model ? [`--model=${model}`] : []),
        ...[...extraDirs, ...readDirs].map((folder) => `--include-directories=${folder}`),
      ],
      env: {
        ...wrapperOnPath(settings.wrapper, program.env),
        QWEN_CODE_SYSTEM_SETTINGS_PATH: file('settings.json'),
        QWEN_CODE_SYSTEM_DEFAULTS_PATH:
          program.env.QWEN_CODE_SYSTEM_DEFAULTS_PATH ?? join(dirname(system), 'system-defaults.json'),
        ...(replacesSandbox('qwen', settings) ? { QWEN_SANDBOX: 'false' } : {}),
        QWEN_CODE_LEGACY_MCP_BLOCKING: '1',
        QWEN_CODE_MCP_TOOL_IDLE_TIMEOUT_MS: String(IDLE_LIMIT_MS),
        ...(systemPrompt ? { QWEN_SYSTEM_MD: file('system.md') } : {}),
        ...(trusts === undefined ? {} : { QWEN_CODE_TRUSTED_FOLDERS_PATH: file('trust.json') }),
      },
      files: {
        [file('settings.json')]: JSON.stringify(own),
        [file('mcp.json')]: serversFile(settings),
        ...(systemPrompt ? { [file('system.md')]: systemPrompt } : {}),
        ...(trusts === undefined
          ? {}
          : { [file('trust.json')]: JSON.stringify({ [cwd]: trusts ? 'TRUST_FOLDER' : 'DO_NOT_TRUST' }) }),
      },
      distrusts: trusts === false,
      asksAbout: askingRules(settings),
      asksAboutEdit: editAskingRules(settings),
      // Under ACP, Qwen Code never shows its model a rule that is limited to some paths.
      briefing: briefing ?? pathRules(projectOf('qwen', settings), '.qwen/rules'),
    };
  },
  shell: { tools: ['run_shell_command', 'monitor'], isOnPath: true, isCommand: '[[ $1 == -c && $QWEN_CODE ]]' },
  serversBy: 'launch',
  modelBy: 'launch',
  modelId,
  // Qwen Code's model flag finds no model of another provider, and a loaded session goes back to its last model.
  config({ model, session }, listed): Record<string, string> {
    const named = listed.filter((id) => modelId(id) === model);
    const chosen = named.find((id) => !id.startsWith('$runtime|')) ?? named[0] ?? (session && model);
    return chosen ? { model: chosen } : {};
  },
  modes: { read_only: 'default', ask: 'default', auto: 'default', danger: 'yolo' },
  needsTrust: 'Trust the folder in qwen.',
  askLimitMs: IDLE_LIMIT_MS - 60_000,
  usage: 'chunks',
  refusalEndsTurn: true,
  stopsBeforeOverflow: true,
  noticeText: /^(?:IMPORTANT: This conversation .* A compressed context will be sent|✗ \*\*PreToolUse blocked\*\*)/,
  errorText: /^✗ \*\*UserPromptSubmit blocked\*\*/,
  steeringPoll: 'craft/drainMidTurnQueue',
  // Qwen Code gives the kind of a read to an MCP tool that calls itself read-only.
  describe: (call) => (String(call._meta?.toolName).startsWith('mcp__') ? { ...call, kind: 'other' } : call),
  questions: (call) =>
    ownQuestions.safeParse(call._meta).data?.qwenQuestions.map(({ question, options }) => ({
      text: question,
      choices: options.map(({ label }) => label),
    })),
  // Qwen Code retries for minutes, and says so only in its transcript.
  transcript: {
    find({ program: { env }, cwd }, sessionId) {
      const base = env.QWEN_RUNTIME_DIR ?? env.QWEN_HOME ?? join(userHome(env), '.qwen');
      return join(base, 'projects', cwd.replace(/[^a-zA-Z0-9]/g, '-'), 'chats', `${sessionId}.jsonl`);
    },
    read(record) {
      const { data } = failedRequest.safeParse(record);
      return data && { id: data.uuid, failure: data.systemPayload.uiEvent.error_message };
    },
  },
  authSource: ({ env }) => ['OPENAI_API_KEY', 'ANTHROPIC_API_KEY', 'GEMINI_API_KEY'].find((name) => env[name]),
};
