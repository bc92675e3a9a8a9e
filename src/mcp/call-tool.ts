import { ProtocolError } from '@modelcontextprotocol/server';
import { DispatchError } from '../core/errors.ts';
import { debug, logFault } from '../system/log.ts';
import { type Caller, callerConfig } from '../tasks/caller.ts';
import { failureOf, type Reply, resultOf } from './results.ts';
import type { Tool, ToolCall } from './tool.ts';
import type { TracedCall } from './trace.ts';

async function reply(call: ToolCall): Promise<Reply> {
  const { caller, tool, args, client, context } = call;
  const isRetry = context.mcpReq.requestState() !== undefined || context.mcpReq.inputResponses !== undefined;
  if (client.modern && isRetry) return (await import('./waits/call.ts')).continueCall(call);
  const takesMore = client.tasks || client.forms || client.progressToken !== undefined;
  if (takesMore && 'wait_seconds' in tool.input.shape) return (await import('./waits/call.ts')).callAndWait(call);
  return resultOf(await tool.call(caller, args));
}

/** It never fails a call. A broken config turns it off, and the call itself says what is wrong with that. */
async function trace(caller: Caller, call: TracedCall): Promise<void> {
  try {
    const config = callerConfig(caller);
    if (config.trace) (await import('./trace.ts')).traceCall(caller, config, call);
  } catch (error) {
    if (!(error instanceof DispatchError && error.code !== 'storage_error')) {
      logFault('the call was not traced', error);
    }
  }
}

/** Answers one `tools/call`. Only a fault in the request itself is thrown. */
export async function callTool(name: string, find: (name: string) => Tool, rest: Omit<ToolCall, 'tool' | 'onWait'>) {
  const traced: TracedCall = { tool: name, args: rest.args, started: Date.now() };
  debug('tool', `${name.slice(0, 100)} was called`);
  try {
    traced.reply = await reply({
      ...rest,
      tool: find(name),
      onWait: (task_ids) => Object.assign(traced, { task_ids }),
    });
  } catch (thrown) {
    if (thrown instanceof ProtocolError) throw thrown;
    traced.reply = failureOf(thrown);
  } finally {
    debug('tool', `${name.slice(0, 100)} returned after ${Date.now() - traced.started} ms`);
    await trace(rest.caller, traced);
  }
  return traced.reply;
}
