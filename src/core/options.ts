import * as z from 'zod';
import { isAllowPrefix } from './allow.ts';
import { LIMITS } from './limits.ts';

/** At most 24 days, which is as long as a timer runs. */
export const seconds = z.number().min(0).max(2_000_000);

export const allowPrefixes = z.array(
  z.string().refine(isAllowPrefix, 'must be the first words of one plain command, such as "npm test"'),
);

/** A name that goes on an agent's command line, where a leading hyphen would make it a flag. */
const word = (what: string) =>
  z
    .string()
    .max(200)
    .refine((name) => /^[^\s-][^\n\r\0]*$/.test(name), `must be ${what}`);

export const modelName = word('the name of a model');
const toolNames = z.array(word('the name of a tool').refine((name) => !name.includes(','), 'must be one name'));
const paths = z.array(z.string().min(1)).max(100);

const effort = z.enum(['low', 'medium', 'high', 'xhigh', 'max']);
export type Effort = z.infer<typeof effort>;

/** The finer settings of a run. */
export const runOptions = z
  .strictObject({
    effort,
    max_turns: z.int().min(1),
    max_budget_usd: z.number().positive(),
    idle_timeout_seconds: seconds,
    system_prompt: z
      .string()
      .refine((text) => Buffer.byteLength(text) <= LIMITS.promptBytes, `must be at most ${LIMITS.promptBytes} bytes`),
    system_prompt_mode: z.enum(['append', 'replace']),
    output_schema: z.record(z.string(), z.unknown()).describe('JSON Schema for result_json'),
    attachments: paths.describe('Text or image files'),
    add_dirs: paths,
    allow: allowPrefixes.describe('Command prefixes that need no approval'),
    on_approval: z.enum(['ask', 'deny']).describe('deny: refuse and go on'),
    allowed_tools: toolNames,
    disallowed_tools: toolNames,
    mcp_config: z.string().min(1).describe('A JSON file with mcpServers for the worker'),
    session_id: word('the id of a session').describe("Continue the agent's own conversation"),
    ephemeral: z.boolean(),
  })
  .partial();
export type RunOptions = z.infer<typeof runOptions>;
