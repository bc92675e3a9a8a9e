import * as z from 'zod';
import { parseJson } from '../../core/parse.ts';
import { CHANNEL } from './wire.ts';

/** What the extension reads from the file that its flag names. */
export interface ExtensionSettings {
  instructions: string;
  systemPrompt?: string;
  mcpServers: [name: string, config: object][];
  askUser: { name: string; description: string; parameters: object };
  /** Tools that run unasked. */
  freeTools: string[] | 'all';
  /** Tools to switch on beside the user's own selection. */
  addedTools: string[];
}

const extensionRequest = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('question'), id: z.string(), input: z.unknown() }),
  z.object({ kind: z.literal('approval'), id: z.string(), name: z.string(), input: z.unknown() }),
]);
export type ExtensionRequest = z.infer<typeof extensionRequest>;

const extensionReport = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('ready'),
    tools: z.array(z.string()),
    authSource: z.string().optional(),
    savedModel: z.string().optional(),
    modelInputs: z.array(z.string()).optional(),
  }),
  z.object({ kind: z.literal('rate_limited'), retryAfter: z.string() }),
]);
export type ExtensionReport = z.infer<typeof extensionReport>;

const usage = z.object({
  input: z.number(),
  output: z.number(),
  cacheRead: z.number().default(0),
  cacheWrite: z.number().default(0),
  cost: z.object({ total: z.number() }).optional(),
});
export type PiUsage = z.infer<typeof usage>;

const block = z.object({ type: z.string(), text: z.string().optional(), thinking: z.string().optional() });
const content = z.union([z.array(block), z.string().transform((text) => [block.parse({ type: 'text', text })])]);

const chatMessage = z.object({
  role: z.string(),
  content: content.default([]),
  usage: usage.optional(),
  stopReason: z.string().optional(),
  errorMessage: z.string().optional(),
});
export type ChatMessage = z.infer<typeof chatMessage>;

const record = <Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  z.object({ type: z.literal(type), ...shape });
const retry = { attempt: z.number(), delayMs: z.number(), errorMessage: z.string() };

const piRecord = z.discriminatedUnion('type', [
  record('response', {
    id: z.string().optional(),
    success: z.boolean(),
    data: z.unknown().optional(),
    error: z.string().optional(),
  }),
  record('extension_ui_request', {
    id: z.string(),
    method: z.string(),
    title: z.string().optional(),
    message: z.string().optional(),
    placeholder: z.string().optional(),
    prefill: z.string().optional(),
    options: z.array(z.string()).optional(),
    timeout: z.number().optional(),
    notifyType: z.string().optional(),
    statusKey: z.string().optional(),
    statusText: z.string().optional(),
  }),
  record('extension_error', { extensionPath: z.string(), error: z.string() }),
  record('message_end', { message: chatMessage }),
  record('tool_execution_start', { toolCallId: z.string(), toolName: z.string(), args: z.unknown().optional() }),
  record('tool_execution_end', {
    toolCallId: z.string(),
    result: z.object({ content: content.default([]) }),
    isError: z.boolean(),
  }),
  record('auto_retry_start', retry),
  record('summarization_retry_scheduled', retry),
  record('compaction_end', {
    result: z.object({ usage: usage.optional() }).optional(),
    errorMessage: z.string().optional(),
  }),
  record('entry_appended', { entry: z.object({ usage: usage.optional() }) }),
  /** Only `--mode json` prints a `session` record. */
  record('session', { id: z.string(), cwd: z.string().optional() }),
  record('agent_settled', { aborted: z.boolean().optional() }),
  /** An `unknown` record stands for a line that fits no other. */
  record('unknown', { text: z.string() }),
]);
export type PiRecord = z.infer<typeof piRecord>;
export type RecordOf<Type extends PiRecord['type']> = Extract<PiRecord, { type: Type }>;

/** The types of record that are skipped: fragments and bookkeeping, which add nothing to the other records. */
const REDUNDANT: ReadonlySet<unknown> = new Set([
  'agent_start',
  'agent_end',
  'turn_start',
  'turn_end',
  'message_start',
  'message_update',
  'tool_execution_update',
  'queue_update',
  'compaction_start',
  'auto_retry_end',
  'summarization_retry_attempt_start',
  'summarization_retry_finished',
  'session_info_changed',
  'thinking_level_changed',
]);

export function parseRecord(line: object): PiRecord | undefined {
  if ('type' in line && REDUNDANT.has(line.type)) return undefined;
  return piRecord.safeParse(line).data ?? { type: 'unknown', text: JSON.stringify(line) };
}

export function requestIn({ title, placeholder = '' }: RecordOf<'extension_ui_request'>): ExtensionRequest | undefined {
  return title === CHANNEL ? parseJson(extensionRequest, placeholder) : undefined;
}

export function reportIn(line: PiRecord): ExtensionReport | undefined {
  if (line.type !== 'extension_ui_request' || line.statusKey !== CHANNEL) return undefined;
  return parseJson(extensionReport, line.statusText ?? '');
}

export function textOf({ content }: Pick<ChatMessage, 'content'>): string {
  return content.flatMap(({ text }) => text || []).join('\n');
}

const model = z
  .object({ provider: z.string(), id: z.string(), name: z.string().optional() })
  .transform(({ provider, id, name }) => ({ id: `${provider}/${id}`, name }));

/** The `data` of each command's response. */
export const replies = {
  get_state: z.object({ sessionId: z.string(), model: model.optional(), thinkingLevel: z.string().optional() }),
  get_available_models: z.object({ models: z.array(model) }),
  prompt: z.object({ disposition: z.string() }).optional(),
  steer: z.unknown(),
  abort: z.unknown(),
  clear_queue: z.object({ steering: z.array(z.string()) }),
};

export type Greeting = z.output<typeof replies.get_state> & Extract<ExtensionReport, { kind: 'ready' }>;
