import { ProtocolError, ProtocolErrorCode, type Server } from '@modelcontextprotocol/server';
import { didYouMean } from '../core/text.ts';
import { projectPaths } from '../system/project-paths.ts';
import { RARE_POLL_MS, watchFolders } from '../system/watch.ts';
import type { Caller } from '../tasks/caller.ts';
import { callTool } from './call-tool.ts';
import type { Changes } from './changes.ts';
import { clientSupport } from './client.ts';
import { listedSchema, type Tool } from './tool.ts';
import { BUILTIN_TOOLS } from './toolbox.ts';
import { ASK_PREFIX, askTools } from './tools/ask.ts';

function findTool(name: string, caller: Caller): Tool {
  const tools = name.startsWith(ASK_PREFIX) ? askTools(caller) : BUILTIN_TOOLS;
  const tool = tools.find((known) => known.name === name);
  if (tool) return tool;
  const near = didYouMean(
    name,
    tools.map((known) => known.name),
  );
  throw new ProtocolError(ProtocolErrorCode.InvalidParams, `There is no tool ${name.slice(0, 100)}.${near}`);
}

/** A broken config takes only these away. Any call then says what is wrong with it. */
function configuredTools(caller: Caller): Tool[] {
  try {
    return askTools(caller);
  } catch {
    return [];
  }
}

function watchTools(caller: Caller, { bus }: Changes): () => void {
  const stamp = () => JSON.stringify(configuredTools(caller).map(({ name, description }) => [name, description]));
  const { home, root } = projectPaths(caller.cwd, caller.env, caller.root);
  const folders = [home, root].map((folder) => ({ folder, names: ['config.json', 'trusted.json'] }));
  let known = stamp();
  return watchFolders(
    folders,
    () => {
      const now = stamp();
      if (now !== known) bus.publish({ kind: 'tools_list_changed' });
      known = now;
    },
    RARE_POLL_MS,
  );
}

/** The SDK's own tool registry answers bad arguments in plain text, where callers are promised an error object. */
export function serveTools(server: Server, caller: Caller, changes: Changes): void {
  server.registerCapabilities({ tools: { listChanged: true } });
  server.setRequestHandler('tools/list', () => {
    changes.watch('tools', () => watchTools(caller, changes));
    return {
      tools: [...BUILTIN_TOOLS, ...configuredTools(caller)].map(({ name, description, annotations, input }) => ({
        name,
        description,
        annotations,
        inputSchema: listedSchema(input),
      })),
    };
  });
  server.setRequestHandler('tools/call', ({ params }, context) =>
    callTool(params.name, (name) => findTool(name, caller), {
      args: params.arguments ?? {},
      caller: { ...caller, signal: context.mcpReq.signal },
      client: clientSupport(server, context),
      context,
    }),
  );
}
