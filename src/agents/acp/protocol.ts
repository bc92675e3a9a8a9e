// What the driver reads of an agent's messages. The SDK's schemas drop what agents add to the protocol, and refuse an
// update of a kind that they do not know.
import * as z from 'zod';

/** Makes a field optional. A value that is null or of another shape counts as absent. */
const maybe = <Schema extends z.ZodType>(schema: Schema) => schema.optional().catch(undefined);
const text = maybe(z.string());
const count = maybe(z.number());
const fields = maybe(z.record(z.string(), z.unknown()));

const tokens = z.object({
  inputTokens: z.number(),
  outputTokens: z.number(),
  totalTokens: count,
  thoughtTokens: count,
  cachedReadTokens: count,
  cachedWriteTokens: count,
  /** The request's cost in US dollars, from the plugin that OpenCode is given. */
  cost: count,
});
export type Tokens = z.infer<typeof tokens>;

const block = z.object({ text });

const toolCall = z.object({
  toolCallId: z.string(),
  name: text,
  title: text,
  kind: text,
  status: text,
  rawInput: z.unknown().optional(),
  rawOutput: z.unknown().optional(),
  locations: maybe(z.array(z.object({ path: z.string() }))),
  content: maybe(
    z.array(z.object({ type: z.string(), path: text, oldText: text, newText: text, content: maybe(block) })),
  ),
  _meta: fields,
});
export type ToolCall = z.infer<typeof toolCall>;

export const update = z.discriminatedUnion('sessionUpdate', [
  z.object({
    sessionUpdate: z.enum(['agent_message_chunk', 'agent_thought_chunk']),
    content: block,
    messageId: text,
    _meta: maybe(z.object({ usage: maybe(tokens) })),
  }),
  toolCall.extend({ sessionUpdate: z.enum(['tool_call', 'tool_call_update']) }),
  z.object({
    sessionUpdate: z.literal('plan'),
    entries: z.array(z.object({ content: z.string(), status: z.string() })),
  }),
  z.object({
    sessionUpdate: z.literal('usage_update'),
    cost: maybe(z.object({ amount: z.number(), currency: z.string() })),
  }),
]);
export type Update = z.infer<typeof update>;

export const notification = z.object({
  method: z.literal('session/update'),
  params: z.object({ update: z.unknown() }),
});

export const permissionRequest = z.object({
  toolCall,
  options: z.array(z.object({ optionId: z.string(), kind: z.string() })),
});
export type PermissionRequest = z.infer<typeof permissionRequest>;

export const greeting = z.object({
  protocolVersion: z.number(),
  agentCapabilities: z
    .object({
      loadSession: maybe(z.boolean()),
      promptCapabilities: maybe(z.object({ image: maybe(z.boolean()) })),
      mcpCapabilities: maybe(z.object({ http: maybe(z.boolean()) })),
      sessionCapabilities: maybe(z.object({ resume: fields, fork: fields, additionalDirectories: fields })),
    })
    .catch({}),
});
export type Abilities = z.infer<typeof greeting>['agentCapabilities'];

const choice = z.object({ value: z.string(), name: text });
const configOption = z.object({
  id: z.string(),
  category: text,
  currentValue: text,
  options: maybe(z.array(z.union([choice, z.object({ options: z.array(choice) })]))),
});

export const sessionState = z.object({
  sessionId: text,
  modes: maybe(z.object({ currentModeId: text, availableModes: z.array(z.object({ id: z.string() })) })),
  models: maybe(
    z.object({ currentModelId: text, availableModels: z.array(z.object({ modelId: z.string(), name: text })) }),
  ),
  configOptions: maybe(z.array(configOption)),
});
export type SessionState = z.infer<typeof sessionState>;

export const promptResponse = z.object({ stopReason: z.string(), usage: maybe(tokens) });
export type PromptResponse = z.infer<typeof promptResponse>;
