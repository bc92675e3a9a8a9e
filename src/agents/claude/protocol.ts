import * as z from 'zod';
import { rpcMessage } from '../worker-server.ts';

const fields = z.record(z.string(), z.unknown());

/** A schema for a list, which drops the items that do not fit `item`. */
const known = <Item>(item: z.ZodType<Item>) =>
  z.array(z.unknown()).transform((items) => items.flatMap((value) => item.safeParse(value).data ?? []));

const textBlock = z.object({ type: z.literal('text'), text: z.string() });

const assistant = z.object({
  type: z.literal('assistant'),
  /** Set on a subagent's messages. */
  parent_tool_use_id: z.string().nullish(),
  /** Set on the text that Claude Code makes up to report a failed request. */
  error: z.string().optional(),
  message: z.object({
    content: known(
      z.discriminatedUnion('type', [
        textBlock,
        z.object({ type: z.literal('thinking'), thinking: z.string() }),
        z.object({ type: z.literal('tool_use'), id: z.string(), name: z.string(), input: fields.catch({}) }),
      ]),
    ),
  }),
});

const toolResult = z.object({
  type: z.literal('tool_result'),
  tool_use_id: z.string(),
  is_error: z.boolean().optional(),
  content: z
    .union([z.string(), known(textBlock).transform((blocks) => blocks.map(({ text }) => text).join('\n'))])
    .catch(''),
});

const user = z.object({
  type: z.literal('user'),
  message: z.object({ content: known(toolResult).catch([]) }),
  tool_use_result: z.unknown().optional(),
  tool_result_meta: known(
    z.object({ id: z.string(), permission_decision: z.object({ decision: z.string(), source: z.string() }) }),
  ).default([]),
});

const requestUsage = z.object({
  input_tokens: z.number().nullish(),
  output_tokens: z.number().nullish(),
  cache_read_input_tokens: z.number().nullish(),
  cache_creation_input_tokens: z.number().nullish(),
});
export type RequestUsage = z.infer<typeof requestUsage>;

const streamEvent = z.object({
  type: z.literal('stream_event'),
  event: z.discriminatedUnion('type', [
    z.object({ type: z.literal('message_start'), message: z.object({ usage: requestUsage }) }),
    z.object({
      type: z.literal('message_delta'),
      usage: requestUsage,
      delta: z.object({ stop_reason: z.string().nullish() }).optional(),
    }),
  ]),
});

const modelUsage = z.object({
  inputTokens: z.number(),
  outputTokens: z.number(),
  cacheReadInputTokens: z.number().default(0),
  cacheCreationInputTokens: z.number().default(0),
  costUSD: z.number().optional(),
  costBasis: z.string().optional(),
});
export type ModelUsage = z.infer<typeof modelUsage>;

const result = z.object({
  type: z.literal('result'),
  subtype: z.string(),
  is_error: z.boolean(),
  result: z.string().optional(),
  errors: z.array(z.string()).default([]),
  terminal_reason: z.string().nullish(),
  stop_reason: z.string().nullish(),
  startup_failure_reason: z.string().nullish(),
  /** Set where the prompt did not reach the model. */
  prompt_ending: z
    .object({ kind: z.enum(['blocked_by_hook', 'stopped_by_hook', 'dropped_by_hook', 'not_passed_on', 'no_verdict']) })
    .optional()
    .catch(undefined),
  api_error: z.string().optional().catch(undefined),
  api_error_status: z.number().nullish(),
  model_usage_since_last_result: z.record(z.string(), modelUsage).catch({}),
});

const system = <Subtype extends string, Shape extends z.ZodRawShape>(subtype: Subtype, shape: Shape) =>
  z.object({ type: z.literal('system'), subtype: z.literal(subtype), ...shape });

const controlRequest = z.discriminatedUnion('subtype', [
  z.object({
    subtype: z.literal('hook_callback'),
    input: z.object({ tool_use_id: z.string(), tool_name: z.string(), tool_input: fields, cwd: z.string().optional() }),
  }),
  z.object({
    subtype: z.literal('can_use_tool'),
    tool_use_id: z.string(),
    tool_name: z.string(),
    input: fields,
    decision_reason_type: z.string().optional(),
  }),
  z.object({ subtype: z.literal('mcp_message'), message: rpcMessage }),
  z.object({ subtype: z.literal('elicitation'), mcp_server_name: z.string(), message: z.string() }),
]);
export type ControlRequest = z.infer<typeof controlRequest>;

/** The reply to `get_settings`. */
export const settingsReply = z.object({
  applied: z.object({ model: z.string(), effort: z.string().nullish() }),
  errors: known(z.object({ file: z.string().optional(), path: z.string(), message: z.string() })).default([]),
});

const fallback = { original_model: z.string(), fallback_model: z.string() };

const message = z.discriminatedUnion('type', [
  assistant,
  user,
  streamEvent,
  result,
  z.discriminatedUnion('subtype', [
    system('init', {
      session_id: z.string(),
      model: z.string().optional(),
      cwd: z.string().optional(),
      tools: z.array(z.string()).catch([]),
      mcp_servers: z.array(z.object({ name: z.string(), status: z.string() })).catch([]),
    }),
    system('session_state_changed', { state: z.string() }),
    system('background_tasks_changed', {
      tasks: z.array(z.object({ task_id: z.string(), description: z.string(), ambient: z.boolean().optional() })),
    }),
    system('api_retry', {
      attempt: z.number(),
      retry_delay_ms: z.number(),
      error_status: z.number().nullish(),
      error: z.string(),
    }),
    system('model_fallback', fallback),
    system('model_refusal_fallback', fallback),
    system('informational', { level: z.literal('warning'), content: z.string() }),
  ]),
  z.object({ type: z.literal('command_lifecycle'), command_uuid: z.string(), state: z.string() }),
  z.object({
    type: z.literal('rate_limit_event'),
    rate_limit_info: z.object({ status: z.string(), resetsAt: z.number().optional() }),
  }),
  // A request that is not understood must still be answered, or Claude Code waits for ever.
  z.object({
    type: z.literal('control_request'),
    request_id: z.string(),
    request: controlRequest.optional().catch(undefined),
  }),
  z.object({ type: z.literal('control_cancel_request'), request_id: z.string() }),
  z.object({
    type: z.literal('control_response'),
    response: z.object({ request_id: z.string(), response: z.unknown().optional(), error: z.string().optional() }),
  }),
]);
export type Message = z.infer<typeof message>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;
export type SystemMessage<Subtype> = Extract<Message, { type: 'system'; subtype: Subtype }>;

/** A line of Claude Code's output, unless it is one of the many kinds that say nothing about the task. */
export function readMessage(line: object): Message | undefined {
  return message.safeParse(line).data;
}
