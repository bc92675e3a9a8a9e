// What the comments say of Gemini CLI was seen in 0.72.0.

import { join } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../../../core/errors.ts';
import { listFolder } from '../../../system/files.ts';
import { wrapperOnPath } from '../../environment.ts';
import { type AcpProfile, type LaunchSettings, TESTED_CAPABILITIES } from '../profile.ts';
import type { ToolCall } from '../protocol.ts';
import { folderTrust, replacesSandbox } from './folder-trust.ts';
import { askingRules } from './gemini/asking.ts';
import { writeDenials } from './gemini/denials.ts';
import { ownFolder, policy } from './gemini/policy.ts';

const SYSTEM_FOLDER = process.platform === 'darwin' ? '/Library/Application Support/GeminiCli' : '/etc/gemini-cli';

const mcpCall = z.object({
  'gemini-cli': z.object({ mcp: z.object({ server_name: z.string(), tool_name: z.string() }) }),
});
const reply = z.object({
  id: z.string(),
  tokens: z.object({
    input: z.number(),
    output: z.number(),
    cached: z.number().default(0),
    thoughts: z.number().default(0),
  }),
});

/** The policy files under `parent`. A folder that cannot be read counts as empty, as it does for Gemini CLI. */
function policyFiles(parent: string): string[] {
  const folder = join(parent, 'policies');
  try {
    return listFolder(folder).flatMap((name) => (name.endsWith('.toml') ? join(folder, name) : []));
  } catch {
    return [];
  }
}

/** Warns of the machine's policies, which switch the task's off. */
function policyWarnings({ program, permission, options: { allowedTools, disallowedTools } = {} }: LaunchSettings) {
  const [system] = policyFiles(SYSTEM_FOLDER);
  const ignored = `${program.name} ignores the rules of dispatch because of ${system}`;
  if (system && (permission === 'read_only' || allowedTools || disallowedTools?.length)) {
    const message = `${ignored}, so it cannot be held to read_only or to a list of tools.`;
    throw new DispatchError('unsupported', message, 'Use another agent.');
  }
  if (!system || (permission === 'danger' && !allowedTools)) return [];
  return [`${ignored}, and decides by its own settings what needs an approval.`];
}

/**
 * Fills in a tool call, since Gemini CLI sends no `rawInput`. A command is the title, and its folder opens the content.
 */
function describe(call: ToolCall): ToolCall {
  const note = call.content?.[0]?.content?.text ?? '';
  const mcp = mcpCall.safeParse(call._meta).data?.['gemini-cli'].mcp;
  if (mcp) return { ...call, kind: 'other', name: `mcp_${mcp.server_name}_${mcp.tool_name}` };
  if (call.kind !== 'execute' || call.status === 'completed' || !call.title) return call;
  // A bracket in the folder's name hides where the name ends, so the whole note is then taken for the folder.
  const cwd = note.startsWith('[in ') ? (/^\[in ([^\]]*)\](?: \([^\]]*\))?$/.exec(note)?.[1] ?? `/${note}`) : undefined;
  return { ...call, name: 'run_shell_command', rawInput: { command: call.title, cwd } };
}

export const gemini: AcpProfile = {
  command: 'gemini',
  tested: '0.72.0',
  install: 'npm install -g @google/gemini-cli',
  login: 'Run gemini and choose a login, or set GEMINI_API_KEY',
  stateFiles: ['.gemini/settings.json', '.gemini/oauth_creds.json', '.gemini/.env'],
  capabilities: {
    ...TESTED_CAPABILITIES,
    replace_system_prompt: 'supported',
    images: 'supported',
    allowed_tools: 'supported',
  },

  launch(settings) {
    const { stateDir, model, extraDirs, readDirs = [], options: { systemPrompt } = {} } = settings;
    const [policyFile, promptFile] = [join(stateDir, 'policy.toml'), join(stateDir, 'system.md')];
    const denials = join(stateDir, 'denials');
    const warnings = policyWarnings(settings);
    const { trusts, briefing } = folderTrust('gemini', settings);
    return {
      args: [
        ...['--acp', '--approval-mode=default', `--admin-policy=${policyFile}`, `--admin-policy=${denials}`],
        ...(model ? [`--model=${model}`] : []),
        ...[...extraDirs, ...readDirs].map((folder) => `--include-directories=${folder}`),
      ],
      env: {
        ...wrapperOnPath(settings.wrapper, settings.program.env),
        ...(replacesSandbox('gemini', settings) ? { GEMINI_SANDBOX: 'false' } : {}),
        ...(systemPrompt ? { GEMINI_SYSTEM_MD: promptFile } : {}),
        ...(trusts === undefined ? {} : { [trusts ? 'GEMINI_CLI_TRUST_WORKSPACE' : 'GEMINI_RESTRICTED_MODE']: 'true' }),
      },
      files: { [policyFile]: policy(settings), ...(systemPrompt ? { [promptFile]: systemPrompt } : {}) },
      prepare: () => writeDenials(settings, denials, (message) => warnings.push(message)),
      ...askingRules(settings),
      distrusts: trusts === false,
      briefing,
      warnings,
    };
  },
  shell: {
    tools: ['run_shell_command'],
    isOnPath: true,
    isCommand: "[[ $1 == -c && ( $GEMINI_CLI_IN_SHELL || $2 == 'shopt -u promptvars '* ) ]]",
    // The ids of background processes mean nothing outside the sandbox, so Gemini CLI is told of none.
    read: (script) => ({
      command: /^.*\n\(\n {2}trap .*\n([\s\S]*)\n\)\n__code=/.exec(script)?.[1] ?? script,
      confined: script.replace(/ _bgpids_file=.*/, ' _bgpids_file=/dev/null'),
    }),
  },
  modelBy: 'launch',
  // As a flag, yolo would be dropped in silence in a folder that Gemini CLI does not trust.
  modes: { read_only: 'default', ask: 'default', auto: 'default', danger: 'yolo' },
  needsTrust: 'Trust the folder in gemini, or set GEMINI_CLI_TRUST_WORKSPACE to true in agents.gemini.env.',
  // Under ACP, Gemini CLI hides its own ask_user, and with it any MCP tool of that name.
  askName: 'host_ask_user',
  // Gemini CLI limits an MCP call to ten minutes, and a session cannot set another limit.
  askLimitMs: 9 * 60_000,
  stopsBeforeOverflow: true,
  describe,
  deniedText: /Path not in workspace|denied by policy/,
  noticeText: /^\[MODE_UPDATE\] /,
  retryText: /^\[Retry \d+\/\d+\] |^_\[Stream interrupted/,
  unknownSession: /Invalid session identifier|No previous sessions/,
  // Gemini CLI trims a prompt before it looks for a command, and leaves a prompt that starts with "?" out of a loaded
  // history.
  plainText: (text) => (/^\s*[/$?]/.test(text) ? `\u200B${text}` : text),
  // The transcript is read for usage: a prompt's response counts the whole turn, and nothing of a stopped turn.
  transcript: {
    find({ program }, sessionId) {
      const projects = join(ownFolder(program), 'tmp');
      return listFolder(projects)
        .map((project) => join(projects, project, 'chats'))
        .flatMap((folder) => listFolder(folder).map((name) => join(folder, name)))
        .find((path) => path.endsWith(`-${sessionId.slice(0, 8)}.jsonl`));
    },
    read(record) {
      const { data } = reply.safeParse(record);
      if (!data) return undefined;
      const { input, output, cached, thoughts } = data.tokens;
      return { id: data.id, tokens: { inputTokens: input, outputTokens: output + thoughts, cachedReadTokens: cached } };
    },
  },
  authSource: ({ env }) => ['GEMINI_API_KEY', 'GOOGLE_API_KEY'].find((name) => env[name]),
};
