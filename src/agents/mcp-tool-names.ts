/** The name that Claude Code, Codex and pi all give to the tool of an MCP server. */
export const mcpToolName = (server: string, tool: string) => `mcp__${server}__${tool}`;

export const isMcpTool = (name: string) => name.startsWith('mcp__');
