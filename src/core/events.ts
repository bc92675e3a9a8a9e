import * as z from 'zod';
import { errorInfo } from './errors.ts';
import { permission } from './permission.ts';
import { status } from './status.ts';
import { planProgress, question, taskOrigin, usage, verifyOutcome } from './task.ts';

const event = <Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  z.object({ type: z.literal(type), ...shape });

const eventBody = z.discriminatedUnion('type', [
  event('created', taskOrigin.shape),
  /** A turn that starts with other settings than the last one names them. */
  event('status', {
    status,
    reason: z.string().optional(),
    agent: z.string().optional(),
    model: z.string().nullable().optional(),
    permission: permission.optional(),
    error: errorInfo.optional(),
  }),
  event('session', { session_id: z.string(), model: z.string().optional() }),
  /** What confines the worker's commands from now on, or `none`. */
  event('sandbox', { sandbox: z.string() }),
  /** A whole message, never a fragment. Without `role` it is the agent's. */
  event('message', { text: z.string(), role: z.literal('user').optional() }),
  event('thought', { text: z.string() }),
  /** `input` is the command, the path or the arguments, as one text. */
  event('tool_call', { id: z.string(), name: z.string(), input: z.string() }),
  /** `denied` names an action that a permission kept from happening. */
  event('tool_result', { id: z.string(), ok: z.boolean(), output: z.string(), denied: z.string().optional() }),
  /** `undone` takes an earlier one back: the file is as it was. */
  event('file_change', { path: z.string(), undone: z.boolean().optional() }),
  event('verify', verifyOutcome.shape),
  event('plan', planProgress.shape),
  event('question', question.shape),
  /** Without `text` the question was withdrawn. */
  event('answer', { question_id: z.string(), text: z.string().optional() }),
  /** What was spent since the last such event. */
  event('usage', usage.shape),
  event('retry', { message: z.string(), attempt: z.number().optional(), delay_seconds: z.number().optional() }),
  /** `denied` names an action that dispatch or the user refused. `undone` takes that back: it was allowed after all. */
  event('warning', { message: z.string(), denied: z.string().optional(), undone: z.boolean().optional() }),
  event('error', errorInfo.shape),
  /** Output that the driver has no meaning for. */
  event('raw', { text: z.string() }),
]);
export type EventBody = z.infer<typeof eventBody>;
export type EventOf<Type extends EventBody['type']> = Extract<EventBody, { type: Type }>;

export const taskEvent = z.object({ seq: z.number().int(), at: z.string() }).and(eventBody);
export type TaskEvent = z.infer<typeof taskEvent>;

/** An event that has no number yet. */
export const unnumberedEvent = z.object({ at: z.string() }).and(eventBody);
export type UnnumberedEvent = z.infer<typeof unnumberedEvent>;
