import { type McpServer, parseMcpServers } from '../../agents/mcp-servers.ts';
import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import type { Grant } from '../../store/grant.ts';
import { sha256 } from '../../system/hash.ts';
import { parseJsonc } from '../../system/jsonc.ts';
import type { Env } from '../../system/project-paths.ts';
import { readUserText } from '../../system/user-text.ts';
import { optionsInForce } from './spec.ts';

const VARIABLE = /\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;
/** Gemini CLI fills `$NAME` into a header by itself, and OpenCode `{env:NAME}` and `{file:path}`. */
const AGENTS_VARIABLE = /\$([A-Za-z_]\w*)|\{(?:env|file):/g;

export const isInlineJson = (value: string): boolean => value.trimStart().startsWith('{');

/** Reads an `mcp_config`, which is JSON or an absolute path. */
export function readMcpConfig(value: string): { servers: Record<string, McpServer>; digest: string } {
  const inline = isInlineJson(value);
  const text = inline ? value : readUserText(value, LIMITS.configBytes);
  if (text === undefined) {
    throw new DispatchError('invalid_input', `The file ${value} does not exist.`, 'Give an existing mcp_config.');
  }
  const source = inline ? 'mcp_config' : value;
  const servers = parseMcpServers(parseJsonc(text, source), source);
  if (inline && Object.values(servers).some((server) => Object.keys(privateValues(server)).length)) {
    const message = 'An mcp_config given as text is stored with the task, so it cannot hold env or headers.';
    throw new DispatchError('invalid_input', message, 'Put it in a file, and give the path.');
  }
  return { servers, digest: sha256(text) };
}

export const privateValues = (server: McpServer): Record<string, string> =>
  'url' in server ? server.headers : server.env;

/** The start of the first reference to a variable, in our spelling or in one that an agent would send to a URL. */
export function variableIn(servers: Record<string, McpServer>, env: Env): string | undefined {
  const sent = Object.values(servers).filter((server) => 'url' in server);
  const isVariable = ([, name]: string[]) => !name || /^[A-Z_]/.test(name) || name in env;
  const ours = /\$\{\w*\}?/.exec(JSON.stringify(servers));
  return (ours ?? [...JSON.stringify(sent).matchAll(AGENTS_VARIABLE)].find(isVariable))?.[0].slice(0, 100);
}

function withVariables(servers: Record<string, McpServer>, env: Env, source: string): Record<string, McpServer> {
  function fill(_whole: string, name: string, fallback?: string): string {
    const value = fallback === undefined ? env[name] : env[name] || fallback;
    if (value !== undefined) return value;
    const hint = `Set it for the worker, or give it a default: \${${name}:-value}.`;
    throw new DispatchError('config_error', `${source} names ${name}, which is not set.`, hint);
  }
  const filled = JSON.stringify(servers, (_key, value) =>
    typeof value === 'string' ? value.replace(VARIABLE, fill) : value,
  );
  return parseMcpServers({ mcpServers: JSON.parse(filled) }, source);
}

/**
 * The task's MCP servers. Their file may hold secrets, so it is read for each process, and refused if it has changed.
 */
export function grantedServers(grant: Grant, env: Env): Record<string, McpServer> | undefined {
  const options = optionsInForce(grant);
  if (!options.mcp_config) return undefined;
  const { servers, digest } = readMcpConfig(options.mcp_config);
  // A digest is granted only for a file whose variables may be filled in.
  if (digest === grant.mcp_config_digest) return withVariables(servers, env, options.mcp_config);
  const message = `${options.mcp_config} has changed since the task was given it.`;
  throw new DispatchError(
    'permission_denied',
    message,
    'Put the earlier content back and resume, or start a new task.',
  );
}
