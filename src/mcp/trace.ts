import * as z from 'zod';
import type { Config } from '../config/load.ts';
import { knownSecrets } from '../config/secrets.ts';
import { clipJson, jsonBytes } from '../core/text.ts';
import { appendTrace } from '../store/trace.ts';
import { dispatchHome } from '../system/project-paths.ts';
import { isSecret, redact } from '../system/secrets.ts';
import type { Caller } from '../tasks/caller.ts';
import { parentOf } from '../tasks/lineage.ts';
import type { Reply } from './results.ts';
import { taskIdsIn } from './tool.ts';

const TEXT_BYTES = 200;
const ARGUMENTS_BYTES = 4000;
const MAX_DEPTH = 4;

export interface TracedCall {
  tool: string;
  args: unknown;
  started: number;
  /** The tasks that the call waited for. */
  task_ids?: string[];
  /** Nothing where the call was refused with a protocol error. */
  reply?: Reply;
}

const replyFacts = z.object({
  resultType: z.string().optional(),
  taskId: z.string().optional(),
  structuredContent: z.object({ error: z.object({ code: z.string() }).optional() }).optional(),
  isError: z.boolean().optional(),
});

function outcomeOf({ signal }: Caller, reply: unknown) {
  const facts = replyFacts.safeParse(reply).data;
  if (signal?.aborted) return { outcome: 'abandoned' };
  if (!facts) return { outcome: 'refused' };
  if (facts.isError) return { outcome: 'error', error: facts.structuredContent?.error?.code };
  if (facts.resultType === 'task') return { outcome: 'mcp_task', mcp_task_id: facts.taskId };
  return { outcome: facts.resultType === 'input_required' ? 'form' : 'ok' };
}

/** A text is redacted before it is cut, so that no start of a secret is left. */
function cleaned(value: unknown, secrets: string[], name = '', depth = 0): unknown {
  if (typeof value === 'string')
    return isSecret(name, value) ? '[redacted]' : clipJson(redact(value, secrets), TEXT_BYTES);
  if (typeof value !== 'object' || value === null) return value;
  if (depth === MAX_DEPTH) return '…';
  if (Array.isArray(value)) return value.map((item) => cleaned(item, secrets, name, depth + 1));
  return Object.fromEntries(
    Object.entries(value).map(([key, field]) => [cleaned(key, secrets), cleaned(field, secrets, key, depth + 1)]),
  );
}

export function traceCall(caller: Caller, config: Config, call: TracedCall): void {
  const { tool, args, started, reply } = call;
  const task_ids =
    call.task_ids ?? taskIdsIn(reply && 'structuredContent' in reply ? reply.structuredContent : undefined);
  const secrets = knownSecrets(config, caller.env);
  const shown = cleaned(args ?? {}, secrets);
  appendTrace(dispatchHome(caller.env), {
    at: new Date(started).toISOString(),
    tool: cleaned(tool, secrets),
    duration_ms: Date.now() - started,
    ...outcomeOf(caller, reply),
    ...(task_ids.length > 1 ? { task_ids } : { task_id: task_ids[0] }),
    parent_task_id: parentOf(caller)?.ref.id,
    arguments: jsonBytes(shown) <= ARGUMENTS_BYTES ? shown : '[too long]',
  });
}
