import { ProtocolError, ProtocolErrorCode, type Server, type ServerContext } from '@modelcontextprotocol/server';
import * as z from 'zod';
import type { Caller } from '../tasks/caller.ts';
import { declaresTasks, TASKS_EXTENSION, tasksNotDeclared } from './client.ts';

const params = z.object({ taskId: z.string() });

function load({ mcpReq }: ServerContext) {
  if (!mcpReq.envelope) throw new ProtocolError(ProtocolErrorCode.MethodNotFound, 'Method not found');
  if (!declaresTasks(mcpReq.envelope)) throw tasksNotDeclared(mcpReq.method);
  return import('./waits/tasks.ts');
}

/** The SDK's own `TasksExtension` (2.6.0) would load at start, and these handlers are all that is needed of it. */
export function serveTasksExtension(server: Server, caller: Caller): void {
  server.registerCapabilities({ extensions: { [TASKS_EXTENSION]: {} } });
  server.setRequestHandler('tasks/get', { params }, async ({ taskId }, context) =>
    (await load(context)).getMcpTask(caller, taskId),
  );
  server.setRequestHandler('tasks/update', { params }, async ({ taskId }, context) => {
    const { updateMcpTask } = await load(context);
    const { inputResponses, droppedInputResponseKeys } = context.mcpReq;
    if (!inputResponses || droppedInputResponseKeys?.length) {
      throw new ProtocolError(ProtocolErrorCode.InvalidParams, 'Give inputResponses, with a bare result for each key.');
    }
    await updateMcpTask(caller, taskId, inputResponses);
    return {};
  });
  server.setRequestHandler('tasks/cancel', { params }, async ({ taskId }, context) => {
    await (await load(context)).cancelMcpTask(caller, taskId);
    return {};
  });
}
