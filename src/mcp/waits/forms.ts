import type { ElicitRequestFormParams, ServerContext } from '@modelcontextprotocol/server';
import * as z from 'zod';
import { oneLine } from '../../core/text.ts';
import { VERDICTS } from '../../core/verdict.ts';
import { grantWatch } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import type { ApprovalId, Wait } from '../../store/waits.ts';
import { logFault } from '../../system/log.ts';
import { watchUntil } from '../../system/watch.ts';
import { answerTask } from '../../tasks/actions/answer.ts';
import type { Caller } from '../../tasks/caller.ts';
import { type Approval, stillOpen, timeLeft } from '../../tasks/views/long-wait.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

export const formKey = ({ task_id, question_id }: ApprovalId): string => `approval-${task_id}-${question_id}`;

/**
 * The form has one field, since each further one costs the user keys. With none, or with a default, a host that submits
 * a form as it stands would decide.
 */
export function formFor({ task_id, agent, title, cwd, text }: Approval) {
  const params: ElicitRequestFormParams = {
    mode: 'form',
    message: `${agent} asks for approval in task ${task_id} (${oneLine(title, 100)}), in ${cwd}:\n\n${text}`,
    requestedSchema: {
      type: 'object',
      properties: {
        decision: {
          type: 'string',
          title: 'Decision',
          description: 'allow: this once. always: for the rest of this task.',
          enum: [...VERDICTS],
        },
      },
      required: ['decision'],
    },
  };
  return { method: 'elicitation/create' as const, params };
}

/** A `reason` is passed on where a client sends one. */
const filled = z.object({
  action: z.literal('accept'),
  content: z.object({ decision: z.enum(VERDICTS), reason: z.string().nullish() }),
});

/**
 * Passes a filled form on as the answer. Anything else leaves the approval open: Claude Code under `-p` cancels every
 * form unseen, and `codex exec` declines it. So does an answer that is refused, and the wait's result then shows that.
 */
export async function decide(caller: Caller, { task_id, question_id }: ApprovalId, response: unknown): Promise<void> {
  const content = filled.safeParse(response).data?.content;
  if (!content) return;
  const message = content.decision === 'deny' ? `deny ${content.reason ?? ''}`.trim() : content.decision;
  await answerTask(caller, { task_id, question_id, message }).catch((error) =>
    logFault(`the form's answer for task ${task_id} was not taken`, error),
  );
}

/** Shows a 2025 client the form, and takes it back when the time is up or the approval is decided elsewhere. */
export async function pushForm(
  caller: Caller,
  { mcpReq }: ServerContext,
  { refs, wait, approval }: { refs: TaskRef[]; wait: Wait; approval: Approval },
): Promise<void> {
  const [withdrawn, answered] = [new AbortController(), new AbortController()];
  const withdraw = () => answered.signal.aborted || withdrawn.abort('The answer is no longer waited for.');
  const closed = () => (stillOpen(refs, wait, approval) ? undefined : true);
  const limits = { timeoutMs: timeLeft(wait), signal: AbortSignal.any([mcpReq.signal, answered.signal]) };
  watchUntil(refs.map(grantWatch), closed, limits).then(withdraw, withdraw);
  const response = await mcpReq
    .send(formFor(approval), { signal: withdrawn.signal, timeout: MAX_TIMER_MS })
    .catch(() => undefined);
  answered.abort();
  await decide(caller, approval, response);
}
