// OpenCode loads this file into its own process. It holds the worker to the task's permission, and adds to the ACP
// stream what 1.19.5 leaves out: each request's usage, retries, a failure's status, a reply that was cut, the to-do
// list and the arguments of an MCP call.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { askedAbout, rulesFor } from './rules.ts';
import { AGENT, FAILURE, type PluginSettings, type ProjectSettings, RETRY, type Rules, WARNING } from './settings.ts';

interface Config {
  permission?: Rules;
  agent?: Record<string, { permission?: Rules; disable?: boolean }>;
  mcp?: object;
  skills?: { paths?: string[] };
  default_agent?: string;
  shell?: string;
  instructions?: string[];
  experimental?: object;
}

interface Step {
  type: 'step-finish';
  id: string;
  reason: string;
  cost: number;
  tokens: { input: number; output: number; reasoning: number; cache: { read: number; write: number } };
}

interface Retry {
  type: 'retry';
  message: string;
  /** The time of the next try. */
  next: number;
  /** What to buy, where a limit of OpenCode's own plans was reached. */
  action?: object;
}

type Event =
  | { type: 'message.part.updated'; properties: { part: Step | { type: 'other' } } }
  | { type: 'session.status'; properties: { status: Retry | { type: 'other' } } }
  | { type: 'session.error'; properties: { error?: { data: { statusCode?: number; message?: string } } } }
  | { type: 'todo.updated'; properties: { todos: { content: string; status: string }[] } };

/** OpenCode runs on Bun. */
declare const Bun: { Glob: new (pattern: string) => { scanSync(options: object): Iterable<string> } };

/** OpenCode's own tools. Each asks before it acts, which a tool from a project's files need not do. */
const OWN_TOOLS = /^(?:bash|edit|write|apply_patch|read|glob|grep|list|skill|todowrite|webfetch|websearch|invalid)$/;

/** Finds the project's instructions, which OpenCode does not read when the project's config is switched off. */
function projectInstructions({ folders, instructions }: ProjectSettings): string[] {
  const found = ['AGENTS.md', 'CLAUDE.md', 'CONTEXT.md'].map((name) =>
    folders.map((folder) => join(folder, name)).filter(existsSync),
  );
  const listed = instructions.flatMap((pattern) =>
    /^(?:https?:|~?\/)/.test(pattern)
      ? pattern
      : folders.flatMap((cwd) => [...new Bun.Glob(pattern).scanSync({ cwd, absolute: true, dot: true })]),
  );
  return [...(found.find((paths) => paths.length) ?? []), ...listed];
}

function usageOf({ tokens: { input, output, reasoning, cache }, cost }: Step) {
  const [inputTokens, outputTokens] = [input + cache.read + cache.write, output + reasoning];
  return { inputTokens, outputTokens, totalTokens: inputTokens + outputTokens, cachedReadTokens: cache.read, cost };
}

function describeRetry({ message, next, action }: Retry): string {
  const seconds = Math.max(0, Math.ceil((next - Date.now()) / 1000));
  return `${RETRY}next retry in ${seconds} s${action ? ', at a usage limit' : ''}. ${message}`;
}

export default async function dispatch(_context: unknown, options: { file: string }) {
  const settings: PluginSettings = JSON.parse(readFileSync(options.file, 'utf8'));
  const confined = settings.permission !== 'danger';
  const { project } = settings;
  const withholdsProjectTools = project.isLoaded && ['ask', 'read_only'].includes(settings.permission);
  /** The names of the MCP servers in OpenCode's config. */
  let servers: string[] = [];
  const counted = new Set<string>();
  /** The session's id. It is unset until the first prompt, so that the steps that a fork copies are not counted. */
  let sessionId: string | undefined;
  let sentImage = false;

  function report(update: object): void {
    const message = { jsonrpc: '2.0', method: 'session/update', params: { sessionId, update } };
    if (sessionId) process.stdout.write(`${JSON.stringify(message)}\n`);
  }
  const say = (text: string, _meta?: object) =>
    report({ sessionUpdate: 'agent_message_chunk', content: { type: 'text', text }, _meta });

  const asksFirst = (tool: string) =>
    OWN_TOOLS.test(tool) ||
    [...servers, ...settings.servers].some((name) => tool.startsWith(`${name.replace(/[^\w-]/g, '_')}_`));

  return {
    async config(config: Config) {
      const agent = {
        mode: 'primary',
        prompt: settings.systemPrompt,
        permission: rulesFor(settings, [config.permission ?? {}, config.agent?.build?.permission ?? {}]),
      };
      config.agent = { ...config.agent, [AGENT]: agent, title: { disable: true } };
      config.default_agent = AGENT;
      config.experimental = {
        ...config.experimental,
        continue_loop_on_deny: true,
        mcp_timeout: settings.toolTimeoutMs,
      };
      if (settings.shell) config.shell = settings.shell;
      if (!confined) return;
      servers = Object.keys(config.mcp ?? {});
      if (!project.isLoaded) {
        config.instructions = [...(config.instructions ?? []), ...projectInstructions(project)];
        config.skills = { ...config.skills, paths: [...(config.skills?.paths ?? []), ...project.skillFolders] };
      }
      // The formatter and the language servers run programs from the project's node_modules, unasked.
      Object.assign(config, { formatter: false, lsp: false });
    },

    async 'chat.message'(input: { sessionID: string }, output: { parts: { mime?: string }[] }) {
      sessionId = input.sessionID;
      sentImage = output.parts.some(({ mime }) => mime?.startsWith('image/'));
    },

    async 'chat.params'({ model }: { model: { id: string; capabilities: { input: { image: boolean } } } }) {
      if (sentImage && !model.capabilities.input.image) say(`${WARNING}${model.id} takes no images, and saw none.`);
      sentImage = false;
    },

    async 'experimental.chat.system.transform'(_input: unknown, output: { system: string[] }) {
      // Some providers take only one system message.
      if (settings.instructions) output.system.push([output.system.pop(), settings.instructions].join('\n\n'));
    },

    async 'tool.execute.before'(call: { tool: string; callID: string }, { args }: { args: { command?: unknown } }) {
      // The call is reported before it is rewritten: approvals and `allow` prefixes apply to what the model wrote.
      report({ sessionUpdate: 'tool_call_update', toolCallId: call.callID, name: call.tool, rawInput: args });
      if (withholdsProjectTools && !asksFirst(call.tool)) {
        throw new Error(
          `The tool ${call.tool} cannot ask before it acts, so ${settings.permission} does not allow it.`,
        );
      }
      if (confined && call.tool === 'bash' && typeof args.command === 'string') args.command = askedAbout(args.command);
    },

    /** Hides the server's password from commands, which could otherwise answer their own approvals. */
    async 'shell.env'(_input: unknown, { env }: { env: Record<string, string> }) {
      Object.assign(env, { OPENCODE_SERVER_PASSWORD: '', OPENCODE_CONFIG_CONTENT: settings.inlineConfig });
    },

    async event({ event }: { event: Event }) {
      if (event.type === 'session.status' && event.properties.status.type === 'retry') {
        say(describeRetry(event.properties.status));
      } else if (event.type === 'session.error') {
        const { statusCode, message } = event.properties.error?.data ?? {};
        if (statusCode) say(`${FAILURE}${statusCode}: ${message}`);
      } else if (event.type === 'todo.updated') {
        report({ sessionUpdate: 'plan', entries: event.properties.todos });
      } else if (event.type === 'message.part.updated') {
        const { part } = event.properties;
        if (part.type !== 'step-finish' || counted.has(part.id)) return;
        counted.add(part.id);
        if (part.reason === 'length') say(`${WARNING}a reply was cut at the model's limit.`);
        say('', { usage: usageOf(part) });
      }
    },
  };
}
