import { type CallToolResult, inputRequired } from '@modelcontextprotocol/server';
import * as z from 'zod';
import type { Wait } from '../../store/waits.ts';
import { logFault } from '../../system/log.ts';
import { DEFAULT_WAIT_SECONDS, waitSeconds } from '../../tasks/arguments.ts';
import { hasNewApproval, isOver, mayDecide, nextApproval, refsOf, resultOfWait } from '../../tasks/views/long-wait.ts';
import { waitInput } from '../../tasks/views/wait.ts';
import { type Reply, resultOf } from '../results.ts';
import { type ToolCall, taskIdsIn } from '../tool.ts';
import { decide, formFor, formKey, pushForm } from './forms.ts';
import { reportProgress } from './progress.ts';
import { openState, sealState } from './request-state.ts';
import { createMcpTask } from './tasks.ts';

/** The SDK's client (2.6.0) fails a call that asks more than ten times. A later approval waits for the next call. */
const MAX_ROUNDS = 8;

const waitArguments = z.looseObject({ wait_seconds: waitSeconds.nullable(), until: waitInput.shape.until.nullable() });

async function attend({ caller, tool, client, context }: ToolCall, given: Wait, rounds: number): Promise<Reply> {
  const wait = client.forms && rounds < MAX_ROUNDS ? given : { ...given, forms_for: [] };
  const refs = refsOf(caller, wait);
  const stop = client.progressToken === undefined ? undefined : reportProgress(context, client.progressToken, refs);
  try {
    for (;;) {
      const approval = await nextApproval(caller, refs, wait);
      if (!approval) return resultOf(await resultOfWait(caller, wait));
      if (!client.modern) await pushForm(caller, context, { refs, wait, approval });
      else {
        const requestState = await sealState(caller, { tool: tool.name, wait, form: approval, rounds: rounds + 1 });
        return inputRequired({ inputRequests: { [formKey(approval)]: formFor(approval) }, requestState });
      }
    }
  } finally {
    stop?.();
  }
}

/** Nothing where the result is at hand, or the wait cannot be stored: the work has begun, so the call must not fail. */
function asMcpTask({ caller }: ToolCall, wait: Wait): CallToolResult | undefined {
  const refs = refsOf(caller, wait);
  if (isOver(caller, refs, wait) && !hasNewApproval(refs, wait)) return undefined;
  try {
    return createMcpTask(caller, refs, wait);
  } catch (error) {
    logFault('an MCP task could not be stored', error);
    return undefined;
  }
}

/** The second half of a call whose form the client has shown. The tool has done its part, and is not called again. */
export async function continueCall(call: ToolCall): Promise<Reply> {
  const { caller, tool, context } = call;
  const { wait, form, rounds } = await openState(caller, tool.name, context);
  call.onWait(wait.task_ids);
  await decide(caller, form, context.mcpReq.inputResponses?.[formKey(form)]);
  return attend(call, wait, rounds);
}

/** Has the tool do its part at once, and then waits in the best way that the client knows. */
export async function callAndWait(call: ToolCall): Promise<Reply> {
  const { caller, tool, args, client } = call;
  const input = waitArguments.safeParse(args).data;
  const seconds = input?.wait_seconds ?? undefined;
  const waits = seconds === undefined ? tool.waitsByDefault : seconds > 0;
  if (!input || !waits) return resultOf(await tool.call(caller, args));
  const first = await tool.call(caller, { ...input, wait_seconds: 0 });
  const task_ids = taskIdsIn(first);
  if (!task_ids.length) return resultOf(first);
  call.onWait(task_ids);
  const after = (limit: number) => Date.now() + limit * 1000;
  const wait: Wait = {
    task_ids,
    until: input.until ?? 'any',
    single: 'task_id' in first,
    deadline: seconds === undefined ? undefined : after(seconds),
    forms_for: client.forms ? task_ids.filter((id) => mayDecide(caller, id)) : [],
  };
  const handle = client.tasks ? asMcpTask(call, wait) : undefined;
  return handle ?? attend(call, { ...wait, deadline: wait.deadline ?? after(DEFAULT_WAIT_SECONDS) }, 0);
}
