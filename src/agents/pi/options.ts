import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseJson } from '../../core/parse.ts';
import { didYouMean } from '../../core/text.ts';
import { readPlain } from '../../system/files.ts';
import { realTarget } from '../../system/paths.ts';
import { askUserTool } from '../ask-user.ts';
import type { AgentOptions, Image } from '../driver.ts';
import { isMcpTool } from '../mcp-tool-names.ts';
import type { Greeting } from './protocol.ts';

/**
 * The built-in tools of pi 1.10.0. pi forgets an excluded tool altogether, so it cannot be asked whether it has one.
 */
const OWN_TOOLS = ['read', 'bash', 'powershell', 'edit', 'write', 'grep', 'find', 'ls', 'codemode', 'tool_search'];

const usersServers = z.object({ mcpServers: z.record(z.string(), z.unknown()) });

export function toolArguments({ allowedTools, disallowedTools = [] }: AgentOptions): string[] {
  // --tools leaves the tools of MCP servers alone unless it names one.
  const servers = allowedTools && !allowedTools.some(isMcpTool) ? ['mcp__*'] : [];
  const excluded = [...disallowedTools.filter((name) => name !== askUserTool.name), ...servers];
  return [
    ...(allowedTools ? ['--tools', [askUserTool.name, ...allowedTools].join()] : []),
    ...(excluded.length ? ['--exclude-tools', excluded.join()] : []),
  ];
}

/**
 * Escapes values that are already filled in. pi would run one that starts with `!`, and take any `$` for a variable.
 */
const escaped = (values: Record<string, string>) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [name, value.replace(/^!|\$/g, '$$$&')]));

/** The MCP servers in pi's format. With any exposure but `direct`, the model has to search for a server's tools. */
export function serverConfigs({ mcpServers = {} }: AgentOptions): [name: string, config: object][] {
  return Object.entries(mcpServers).map(([name, server]) => {
    const values = 'url' in server ? { headers: escaped(server.headers) } : { env: escaped(server.env) };
    return [name, { ...server, ...values, exposure: 'direct' }];
  });
}

/** Refuses an MCP server that has the name of one of the user's, since pi would use the user's instead. */
export function checkServerNames({ mcpServers }: AgentOptions, agentFolder: string): void {
  if (!mcpServers) return;
  const file = join(agentFolder, 'mcp.json');
  const users = parseJson(usersServers, readPlain(realTarget(file))?.toString('utf8') ?? '')?.mcpServers ?? {};
  const name = Object.keys(mcpServers).find((given) => Object.hasOwn(users, given));
  if (name === undefined) return;
  const message = `${file} already has an MCP server named ${name}.`;
  throw new DispatchError('invalid_input', message, 'Give it another name in mcp_config.');
}

/** Warns of options that did not take effect. pi silently adjusts an effort to the model, and skips an unknown tool. */
export function optionWarnings(options: AgentOptions, { model, thinkingLevel, tools }: Greeting): string[] {
  const { effort, allowedTools = [], disallowedTools = [] } = options;
  const isPlain = (name: string) => !isMcpTool(name) && !name.includes('*');
  const absent = allowedTools.filter((name) => isPlain(name) && ![...tools, ...disallowedTools].includes(name));
  const unknown = disallowedTools.filter((name) => isPlain(name) && !OWN_TOOLS.includes(name));
  return [
    ...(effort && effort !== thinkingLevel
      ? [`pi runs ${model?.id} with the effort ${thinkingLevel}, not ${effort}.`]
      : []),
    ...absent.map((name) => `allowed_tools: pi has no tool ${name}.${didYouMean(name, OWN_TOOLS)}`),
    ...unknown.map((name) => `disallowed_tools: ${name} is none of pi's own tools.${didYouMean(name, OWN_TOOLS)}`),
  ];
}

/**
 * The images of a prompt in pi's format. They are refused for a text-only model, to which pi would send a note instead.
 */
export function imageContent(images: readonly Image[], { model, modelInputs }: Greeting): object[] | undefined {
  if (!images.length) return undefined;
  if (modelInputs?.includes('image') === false) {
    const hint = 'Use another model, or attach only text.';
    throw new DispatchError('unsupported', `${model?.id} does not take images.`, hint);
  }
  return images.map(({ path, mediaType }) => ({
    type: 'image',
    mimeType: mediaType,
    data: readFileSync(path, 'base64'),
  }));
}
