import {
  type JSONRPCRequest,
  ProtocolError,
  ProtocolErrorCode,
  type Result,
  Server,
  type ServerContext,
} from '@modelcontextprotocol/server';
import { reportError } from '../system/log.ts';
import { packageVersion } from '../system/package.ts';
import { renderPrompt } from '../system/prompts.ts';
import type { Caller } from '../tasks/caller.ts';
import type { Changes } from './changes.ts';
import { servePrompts } from './serve-prompts.ts';
import { serveResources } from './serve-resources.ts';
import { serveSkillsExtension, skillLoader, skillResources } from './serve-skills.ts';
import { serveTaskLookups, taskResources } from './serve-task-resources.ts';
import { serveTasksExtension } from './serve-tasks.ts';
import { serveTools } from './serve-tools.ts';

type Handler = (request: JSONRPCRequest, context: ServerContext) => Promise<Result>;

/** The SDK answers a handler's internal error with its message alone, so this server logs the stack first. */
class LoggingServer extends Server {
  protected override _wrapHandler(method: string, handler: Handler): Handler {
    return super._wrapHandler(method, async (request, context) => {
      try {
        return await handler(request, context);
      } catch (error) {
        if (error instanceof ProtocolError || context.mcpReq.signal.aborted) throw error;
        const { code, message, hint } = reportError(error);
        throw code === 'internal' ? new ProtocolError(ProtocolErrorCode.InternalError, `${message} ${hint}`) : error;
      }
    });
  }
}

/** A server for one connection or one request, of either protocol era. It keeps no state: all is in the store. */
export function createServer(local: Caller, changes: Changes): Server {
  const caller = { ...local, remote: true };
  const server = new LoggingServer(
    { name: 'dispatch', version: packageVersion() },
    { instructions: renderPrompt('server-instructions') },
  );
  serveTools(server, caller, changes);
  const loadSkills = skillLoader(caller, changes);
  servePrompts(server, loadSkills);
  serveResources(server, [skillResources(loadSkills), taskResources(caller, changes)]);
  serveTaskLookups(server, caller);
  serveTasksExtension(server, caller);
  serveSkillsExtension(server, loadSkills);
  return server;
}
