import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';
import { describeIssues } from '../core/parse.ts';
import { ASK_SERVER } from './ask-user.ts';

const texts = z.record(z.string(), z.string()).default({});

const mcpServer = z.union([
  z.object({ command: z.string().min(1), args: z.array(z.string()).default([]), env: texts }),
  // A URL that holds a variable is checked once the variable is filled in.
  z.object({ url: z.url({ protocol: /^https?$/ }).or(z.string().regex(/\$\{\w+(?::-[^}]*)?\}/)), headers: texts }),
]);
/** A program on standard input and output, or a streamable HTTP server. `env` and `headers` may hold secrets. */
export type McpServer = z.infer<typeof mcpServer>;

const name = z
  .string()
  .regex(/^[\w-]{1,64}$/, 'must be letters, digits, hyphens and underscores')
  .refine((given) => given !== ASK_SERVER, 'is the name of the server that holds ask_user');
/**
 * The supported transports. Any other, such as `sse`, would be taken for streamable HTTP and fail without saying why.
 */
const transport = z.looseObject({ type: z.enum(['stdio', 'http', 'streamable-http']).optional() });
const mcpConfig = z.object({
  mcpServers: z.record(name, transport.transform((entry): unknown => entry).pipe(mcpServer)),
});

/** Parses MCP servers in the format of `.mcp.json`. */
export function parseMcpServers(value: unknown, source: string): Record<string, McpServer> {
  const parsed = mcpConfig.safeParse(value);
  if (parsed.success) return parsed.data.mcpServers;
  const hint = 'Write it as {"mcpServers": {"name": {"command": "…", "args": []}}}, or with a "url".';
  throw new DispatchError('invalid_input', `${source}: ${describeIssues(parsed.error)}`, hint);
}
