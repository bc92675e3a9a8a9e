import { join } from 'node:path';
import * as z from 'zod';
import { ASK_SERVER } from '../../ask-user.ts';
import {
  type AcpProfile,
  type Launch,
  type LaunchSettings,
  NO_TIME_LIMIT_MS,
  shieldSlash,
  TESTED_CAPABILITIES,
  type Transcript,
} from '../profile.ts';
import type { ToolCall } from '../protocol.ts';
import { copilotHome } from './copilot/home.ts';
import { projectLaunch, withheldTools } from './copilot/project.ts';
import { copilotShell, pluginFiles, pluginFolder } from './copilot/shell.ts';

const KEYS = ['COPILOT_GITHUB_TOKEN', 'GH_TOKEN', 'GITHUB_TOKEN'];

/** Copilot CLI 1.0.102 has no argument that makes a read-only MCP tool ask, and answers a hook that asks with no. */
const READ_ONLY_HINT = 'Copilot CLI runs an MCP tool without an approval if its server calls it read-only.';

/** A status for each kind of failure whose text has none under a subscription. From Copilot CLI 1.0.102's schema. */
const STATUS_OF: Record<string, number> = {
  authentication: 401,
  authorization: 403,
  context_limit: 413,
  quota: 402,
  rate_limit: 429,
};

const event = <Type extends string, Data extends z.ZodRawShape>(type: Type, data: Data) =>
  z.object({ type: z.literal(type), id: z.string(), data: z.object(data) });
const sessionEvent = z.discriminatedUnion('type', [
  event('session.usage_record', {
    usage: z.object({ inputTokens: z.number(), outputTokens: z.number(), cacheReadTokens: z.number().optional() }),
  }),
  event('assistant.message', { content: z.string() }),
  event('session.error', { errorType: z.string() }),
]);

/**
 * Copilot CLI's transcript. Over ACP, Copilot CLI reports tokens only when a turn has ended, which is too late for a
 * budget or a kill, and sends its notices and errors just as it sends the model's text.
 */
const transcript: Transcript = {
  find: ({ program }, sessionId) => join(copilotHome(program), 'session-state', sessionId, 'events.jsonl'),
  read(line) {
    const record = sessionEvent.safeParse(line).data;
    if (!record) return undefined;
    const { id, type, data } = record;
    if (type === 'assistant.message') return { id, reply: data.content };
    if (type === 'session.error') return { id, status: STATUS_OF[data.errorType] };
    const { cacheReadTokens, ...tokens } = data.usage;
    return { id, tokens: { ...tokens, cachedReadTokens: cacheReadTokens } };
  },
};

/**
 * Marks a pending tool call as running, because Copilot CLI 1.0.102 calls it pending until it has ended. An edit that
 * names no file yet stays pending, and names the file when it asks.
 */
const describe = (call: ToolCall): ToolCall =>
  call.status === 'pending' && (call.kind !== 'edit' || call.locations) ? { ...call, status: 'in_progress' } : call;

function permissionArguments(settings: LaunchSettings): string[] {
  if (settings.permission === 'danger') return ['--allow-all'];
  return [
    // Reading is free everywhere, and an edit or a command is asked about in its own right.
    '--allow-all-paths',
    `--allow-tool=${ASK_SERVER}`,
    // A rule that denies outranks the approvals that the user has saved for the folder.
    ...(settings.permission === 'read_only' ? ['--deny-tool=write'] : []),
    ...(settings.permission === 'read_only' && !settings.wrapper ? ['--deny-tool=shell'] : []),
    ...(settings.wrapper ? [`--plugin-dir=${pluginFolder(settings.stateDir)}`] : []),
  ];
}

function launch(settings: LaunchSettings): Launch {
  const { program, stateDir, model, instructions, servers } = settings;
  const { effort, allowedTools } = settings.options ?? {};
  const disallowedTools = [...(settings.options?.disallowedTools ?? []), ...withheldTools(settings)];
  const [serverFile, instructionFolder] = [join(stateDir, 'mcp.json'), join(stateDir, 'instructions')];
  const entries = Object.entries(servers).map(([name, server]) => [
    name,
    // Without `timeout`, Copilot CLI ends an MCP call after 180 seconds.
    { type: 'command' in server ? 'local' : 'http', ...server, tools: ['*'], timeout: NO_TIME_LIMIT_MS },
  ]);
  const offered = allowedTools ? [...allowedTools, `${ASK_SERVER}-ask_user`] : [];
  const folders = [program.env.COPILOT_CUSTOM_INSTRUCTIONS_DIRS, instructionFolder];
  const project = projectLaunch(settings);
  const hasServers = settings.options?.mcpServers || project.startsServers;
  return {
    args: [
      '--acp',
      ...project.args,
      // Copilot CLI 1.0.102 silently drops a stdio server that comes with the session.
      `--additional-mcp-config=@${serverFile}`,
      ...permissionArguments(settings),
      // Copilot CLI 1.0.102 silently replaces a model that the account lacks, so the driver still checks the session's.
      ...(model ? [`--model=${model}`] : []),
      ...(effort ? [`--reasoning-effort=${effort}`] : []),
      // Copilot CLI heeds only one of `--available-tools` and `--excluded-tools`.
      ...offered.filter((tool) => !disallowedTools.includes(tool)).map((tool) => `--available-tools=${tool}`),
      ...(allowedTools ? [] : disallowedTools.map((tool) => `--excluded-tools=${tool}`)),
    ],
    env: {
      COPILOT_CUSTOM_INSTRUCTIONS_DIRS: folders.filter(Boolean).join(','),
      ...(settings.permission === 'danger' ? {} : { COPILOT_ALLOW_ALL: 'false' }),
    },
    warnings: [
      ...(hasServers && settings.permission !== 'danger' ? [READ_ONLY_HINT] : []),
      ...(project.warnings ?? []),
    ],
    prepare: project.prepare,
    files: {
      ...pluginFiles(settings),
      ...project.files,
      [serverFile]: JSON.stringify({ mcpServers: Object.fromEntries(entries) }),
      [join(instructionFolder, 'dispatch.instructions.md')]: instructions,
    },
  };
}

export const copilot: AcpProfile = {
  command: 'copilot',
  tested: '1.0.102',
  install: 'npm install -g @github/copilot',
  login: 'Run: copilot login',
  stateFiles: ['.copilot/config.json', '.copilot/settings.json'],
  capabilities: {
    ...TESTED_CAPABILITIES,
    effort: 'supported',
    system_prompt: 'supported',
    images: 'supported',
    allowed_tools: 'supported',
  },
  launch,
  shell: copilotShell,
  serversBy: 'launch',
  modes: { read_only: '#agent', ask: '#agent', auto: '#agent', danger: '#agent' },
  config: ({ permission }): Record<string, string> => (permission === 'danger' ? {} : { allow_all: 'off' }),
  usage: 'process',
  transcript,
  describe,
  refusalEndsTurn: true,
  retryText: /^Info: .*Retrying/,
  // The warning that a kill cut a tool call short is left out, since it is no news on resume.
  warningText: /^(?:Warning: (?!\d+ tool call)|Info: Unknown tool name)/,
  noticeText: /^(?:Info|Warning): /,
  errorText: /^Error: /,
  deniedText: /Permission to run this tool was denied due to the following rules/,
  plainText: shieldSlash,
  defaultModel: ({ env }) => env.COPILOT_MODEL,
  authSource: ({ env }) => ['COPILOT_PROVIDER_BASE_URL', ...KEYS].find((name) => env[name]),
};
