import * as z from 'zod';
import { turnError } from './failure.ts';

const item = <Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  z.object({ type: z.literal(type), id: z.string(), ...shape });
const method = <Method extends string, Shape extends z.ZodRawShape>(name: Method, shape: Shape) =>
  z.object({ method: z.literal(name), params: z.object({ threadId: z.string().nullish(), ...shape }) });

const status = z.string();
const textParts = z.array(z.object({ text: z.string().optional() }));
export const textOf = (parts: z.infer<typeof textParts> | null | undefined) =>
  (parts ?? []).flatMap(({ text }) => text ?? []).join('\n');

const threadItem = z.discriminatedUnion('type', [
  item('userMessage', { clientId: z.string().nullish() }),
  item('agentMessage', {
    text: z.string(),
    questions: z.array(z.object({ title: z.string(), options: z.array(z.string()).nullish() })).nullish(),
  }),
  item('reasoning', { summary: z.array(z.string()), content: z.array(z.string()) }),
  item('commandExecution', {
    status,
    command: z.string(),
    commandActions: z.array(z.object({ type: z.string() })).default([]),
    aggregatedOutput: z.string().nullish(),
  }),
  item('fileChange', {
    status,
    changes: z.array(
      z.object({
        path: z.string(),
        kind: z.object({ type: z.string().optional(), move_path: z.string().nullish() }),
        diff: z.string().default(''),
      }),
    ),
  }),
  item('mcpToolCall', {
    status,
    server: z.string(),
    tool: z.string(),
    arguments: z.unknown(),
    result: z.object({ content: textParts }).nullish(),
    error: z.object({ message: z.string() }).nullish(),
  }),
  item('dynamicToolCall', { status, tool: z.string(), arguments: z.unknown(), contentItems: textParts.nullish() }),
  item('collabAgentToolCall', { status, tool: z.string(), prompt: z.string().nullish() }),
  item('webSearch', { query: z.string() }),
  item('imageView', { path: z.string() }),
]);
export type Item = z.infer<typeof threadItem>;

export const threadReply = z.object({
  thread: z.object({ id: z.string(), path: z.string().nullish() }),
  model: z.string(),
});

const tokens = z.object({ inputTokens: z.number(), cachedInputTokens: z.number(), outputTokens: z.number() });
export type Tokens = z.infer<typeof tokens>;

/** The notifications that mean something to a task. `threadId` is another thread's when a sub-agent is at work. */
export const notification = z.discriminatedUnion('method', [
  method('item/started', { item: threadItem }),
  method('item/completed', { item: threadItem }),
  method('turn/started', { turn: z.object({ id: z.string() }) }),
  method('turn/completed', { turn: z.object({ id: z.string(), status, error: turnError.nullish() }) }),
  method('turn/plan/updated', { plan: z.array(z.object({ step: z.string(), status })) }),
  method('thread/tokenUsage/updated', { tokenUsage: z.object({ total: tokens, last: tokens }) }),
  method('error', { error: turnError, willRetry: z.boolean() }),
  method('warning', { message: z.string() }),
  method('configWarning', { summary: z.string(), details: z.string().nullish() }),
  method('model/rerouted', { fromModel: z.string(), toModel: z.string() }),
]);
export type Notification = z.infer<typeof notification>;

export const serverRequest = z.discriminatedUnion('method', [
  method('item/tool/call', { callId: z.string(), tool: z.string(), arguments: z.unknown() }),
  method('item/tool/requestUserInput', {
    questions: z.array(
      z.object({
        id: z.string(),
        question: z.string(),
        isSecret: z.boolean().optional(),
        options: z.array(z.object({ label: z.string(), description: z.string().optional() })).nullish(),
      }),
    ),
  }),
  method('item/commandExecution/requestApproval', {
    kind: z.string().default('command'),
    command: z.string().nullish(),
    cwd: z.string().nullish(),
    reason: z.string().nullish(),
    networkApprovalContext: z.object({ host: z.string() }).nullish(),
  }),
  method('item/fileChange/requestApproval', { itemId: z.string() }),
  method('item/permissions/requestApproval', { permissions: z.unknown() }),
  method('mcpServer/elicitation/request', {
    serverName: z.string(),
    message: z.string().default(''),
    _meta: z
      .object({
        codex_approval_kind: z.string().optional(),
        tool_name: z.string().optional(),
        tool_params: z.unknown().optional(),
      })
      .nullish(),
  }),
]);

const output = z.union([z.string(), textParts.transform(textOf)]);
const responseItem = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('function_call'),
    call_id: z.string(),
    name: z.string(),
    namespace: z.string().nullish(),
    arguments: z.string(),
  }),
  z.object({ type: z.literal('custom_tool_call'), call_id: z.string(), name: z.string(), input: z.string() }),
  z.object({ type: z.literal(['function_call_output', 'custom_tool_call_output']), call_id: z.string(), output }),
]);
export type ResponseItem = z.infer<typeof responseItem>;

export const rolloutRecord = z.discriminatedUnion('type', [
  z.object({ type: z.literal('response_item'), payload: responseItem }),
  z.object({
    type: z.literal('token_usage_record'),
    payload: z.object({
      thread_token_usage: z.object({
        input_tokens: z.number(),
        cached_input_tokens: z.number(),
        output_tokens: z.number(),
      }),
    }),
  }),
]);
