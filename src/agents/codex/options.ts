import { DispatchError } from '../../core/errors.ts';
import type { ConversationSettings } from '../driver.ts';
import type { McpServer } from '../mcp-servers.ts';
import { mcpToolName } from '../mcp-tool-names.ts';

/** The tools that Codex 0.177.3 has a switch for. `apply_patch` has none. */
const SWITCHES = new Map<string, object>([
  ['exec_command', { 'features.shell_tool': false }],
  ['web_search', { web_search: 'disabled' }],
  ['view_image', { 'features.view_image': false }],
  ['update_plan', { 'tools.update_plan.enabled': false }],
]);

type Servers = Record<string, object>;

function serverConfig(server: McpServer, asks: boolean) {
  return {
    ...('url' in server ? { url: server.url, http_headers: server.headers } : server),
    // Without `required`, the first request does not wait for the server, and the server's failure goes unseen.
    required: true,
    default_tools_approval_mode: asks ? 'prompt' : 'approve',
    // Without `omit_tools_from`, the model is not even told the tools' names.
    omit_tools_from: ['deferred', 'code_mode'],
  };
}

function cannotWithhold(name: string): DispatchError {
  const hint = `Name only ${[...SWITCHES.keys()].join(', ')} or mcp__SERVER__TOOL of a known server, or use another agent.`;
  return new DispatchError('unsupported', `Codex cannot withhold ${name}.`, hint);
}

/** The thread's `config` for a run's options. `confined` is what the permission has set for the user's servers. */
export function optionsConfig(
  { permission, options = {} }: Pick<ConversationSettings, 'permission' | 'options'>,
  usersServers: Record<string, { disabled_tools?: string[] | null }>,
  confined: Servers = {},
) {
  const servers: Servers = { ...confined };
  for (const [name, server] of Object.entries(options.mcpServers ?? {})) {
    // Codex would merge a task's server with the user's server of the same name.
    if (Object.hasOwn(usersServers, name)) {
      const message = `Codex's config.toml already has an MCP server named ${name}.`;
      throw new DispatchError('invalid_input', message, 'Give it another name in mcp_config.');
    }
    servers[name] = serverConfig(server, permission !== 'danger');
  }
  const withheld = options.disallowedTools ?? [];
  const switches = withheld.map((name) => {
    const server = Object.keys({ ...usersServers, ...servers }).find((known) =>
      name.startsWith(mcpToolName(known, '')),
    );
    if (server === undefined && !SWITCHES.has(name)) throw cannotWithhold(name);
    if (server !== undefined) {
      const prefix = mcpToolName(server, '');
      const tools = withheld.flatMap((tool) => (tool.startsWith(prefix) ? tool.slice(prefix.length) : []));
      servers[server] = {
        ...servers[server],
        disabled_tools: [...(usersServers[server]?.disabled_tools ?? []), ...tools],
      };
    }
    return SWITCHES.get(name);
  });
  const config: object = Object.assign(
    { mcp_servers: servers, ...(options.effort ? { model_reasoning_effort: options.effort } : {}) },
    ...switches,
  );
  return config;
}
