// Claude Code accepts any option without complaint, so the driver asks afterwards which options took effect.

import { join } from 'node:path';
import * as z from 'zod';
import { didYouMean } from '../../core/text.ts';
import { askUserTool } from '../ask-user.ts';
import type { AgentOptions } from '../driver.ts';
import { isMcpTool, mcpToolName } from '../mcp-tool-names.ts';
import { type MessageOf, type SystemMessage, settingsReply } from './protocol.ts';
import { ASK_USER, OWN_TOOLS } from './tools.ts';

type Request = (request: object) => Promise<unknown>;

const serverStatus = z.object({
  mcpServers: z.array(z.object({ name: z.string(), tools: z.array(z.object({ name: z.string() })).default([]) })),
});

export const serversFile = (stateDir: string) => join(stateDir, 'claude-mcp.json');

/**
 * The MCP config for Claude Code. Without `alwaysLoad` the model sees a server's tools only after searching for them.
 */
export function serversConfig(servers: NonNullable<AgentOptions['mcpServers']>): string {
  const entries = Object.entries(servers).map(([name, server]) => [
    name,
    { type: 'url' in server ? 'http' : 'stdio', ...server, alwaysLoad: true },
  ]);
  return JSON.stringify({ mcpServers: Object.fromEntries(entries) });
}

/** Whether `name` covers `tool`. The name of a server stands for all its tools, as in Claude Code's own rules. */
const covers = (name: string, tool: string) => tool === name || tool.startsWith(`${name.replace(/__\*$/, '')}__`);

/** Whether `allowedTools` leaves out an MCP tool. Claude Code's `--tools` does not reach the tools of MCP servers. */
export function isWithheld(tool: string, { allowedTools }: AgentOptions = {}): boolean {
  return isMcpTool(tool) && tool !== ASK_USER && allowedTools?.some((name) => covers(name, tool)) === false;
}

/**
 * Hides the withheld tools of the MCP servers that have connected by now. The approval hook refuses any that come
 * later.
 */
export async function hideWithheld(request: Request, options: AgentOptions = {}): Promise<void> {
  if (!options.allowedTools) return;
  const servers = serverStatus.safeParse(await request({ subtype: 'mcp_status' })).data?.mcpServers ?? [];
  const deny = servers
    .flatMap(({ name, tools }) => tools.map((tool) => mcpToolName(name, tool.name).replace(/[^\w-]/g, '_')))
    .filter((tool) => isWithheld(tool, options));
  if (deny.length) await request({ subtype: 'apply_flag_settings', settings: { permissions: { deny } } });
}

/**
 * Warns of settings that did not take effect. In print mode Claude Code 2.1.353 silently skips a settings file that has
 * a fault, with its deny rules and hooks.
 */
export function settingsWarnings(reply: unknown, { effort }: AgentOptions = {}): string[] {
  const { applied, errors = [] } = settingsReply.safeParse(reply).data ?? {};
  const faults = errors.map(
    ({ file = 'its settings', path, message }) =>
      `Claude Code ignores some or all of ${file}: ${path && `${path}: `}${message}`,
  );
  if (!effort || !applied || applied.effort === effort) return faults;
  const used = applied.effort ? `the effort ${applied.effort}` : 'no effort setting';
  return [...faults, `Claude Code runs ${applied.model} with ${used}, not ${effort}.`];
}

/** Warns where the tools and servers in a turn's `init` message differ from those that were asked for. */
export function toolWarnings({ tools, mcp_servers }: SystemMessage<'init'>, options: AgentOptions = {}): string[] {
  const { allowedTools = [], disallowedTools = [], mcpServers = {} } = options;
  // Claude Code 2.1.353 lists the Agent tool under its former name, Task.
  const listed = tools.includes('Task') ? [...tools, 'Agent'] : tools;
  const absent = allowedTools.filter(
    (name) =>
      name !== askUserTool.name && !disallowedTools.includes(name) && !listed.some((tool) => covers(name, tool)),
  );
  const unknown = disallowedTools.filter((name) => !isMcpTool(name) && !OWN_TOOLS.includes(name.replace(/\(.*/, '')));
  const unnamed = tools.filter((tool) => isWithheld(tool, options));
  const down = Object.keys(mcpServers).filter(
    (name) => mcp_servers.find((server) => server.name === name)?.status !== 'connected',
  );
  return [
    ...absent.map((name) => `allowed_tools: Claude Code offers this task no ${name}.${didYouMean(name, OWN_TOOLS)}`),
    ...[...unknown, ...disallowedTools.filter((name) => covers(name, ASK_USER))].map(
      (name) =>
        `disallowed_tools: ${name} is no tool that Claude Code is known to withhold.${didYouMean(name, OWN_TOOLS)}`,
    ),
    ...(unnamed.length
      ? [`allowed_tools: the model sees these, but its calls are refused: ${unnamed.join(', ')}.`]
      : []),
    ...down.map((name) => `Claude Code did not connect to the MCP server ${name}.`),
  ];
}

export function budgetWarnings(result: MessageOf<'result'>, { maxBudgetUsd }: AgentOptions = {}): string[] {
  return Object.entries(result.model_usage_since_last_result)
    .filter(([, { costBasis }]) => maxBudgetUsd && costBasis === 'unknown')
    .map(([model]) => `Claude Code knows no price for ${model}, so max_budget_usd is held against a guess.`);
}

export const withheldByOption = ({ disallowedTools = [] }: AgentOptions = {}) =>
  disallowedTools.filter((name) => !covers(name, ASK_USER));
