import type { Socket } from 'node:net';
import { join } from 'node:path';
import { parseJson } from '../../core/parse.ts';
import { splitLines } from '../../system/json-lines.ts';
import { packagePath } from '../../system/package.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { ASK_SERVER } from '../ask-user.ts';
import type { ConversationSettings, ConversationSetup } from '../driver.ts';
import type { McpServer } from '../mcp-servers.ts';
import { servePrivately } from '../private-socket.ts';
import { createWorkerServer, rpcMessage } from '../worker-server.ts';
import type { LaunchSettings } from './profile.ts';

type Ask = ConversationSetup['ask'];

const SOCKET = 'ask.sock';

/** The MCP server entry of `ask_user`. The socket's path is no secret: its mode and its folder's keep others out. */
const askServerEntry = (stateDir: string): McpServer => ({
  command: process.execPath,
  args: [packagePath('dist', 'acp-bridge.js'), join(stateDir, SOCKET)],
  env: {},
});

export const withServers = (settings: ConversationSettings): LaunchSettings => ({
  ...settings,
  servers: { ...settings.options?.mcpServers, [ASK_SERVER]: askServerEntry(settings.stateDir) },
});

function serve(socket: Socket, ask: Ask, name: string | undefined, onListed: () => void): void {
  const answer = createWorkerServer(ask, name);
  const gone = new AbortController();
  async function take(line: string): Promise<void> {
    const message = parseJson(rpcMessage, line);
    if (!message) return;
    // A withdrawn question gets no response, since nobody waits for one.
    const response = await answer(message, gone.signal).catch(() => undefined);
    if (response && message.id !== undefined) socket.write(`${JSON.stringify(response)}\n`);
    if (message.method === 'tools/list') onListed();
  }
  socket.on('data', splitLines(take, () => socket.destroy()).push);
  socket.on('close', () => gone.abort());
}

interface AskServer {
  wasReached(): boolean;
  /** Resolves once the agent has listed the server's tools, or the server has stopped. */
  listed: Promise<void>;
  stop(): void;
}

/** Serves `ask_user` on a socket in the private folder. */
export async function serveAskUser(stateDir: string, ask: Ask, name?: string): Promise<AskServer> {
  let wasReached = false;
  let onListed = () => {};
  const listed = new Promise<void>((resolve) => {
    onListed = resolve;
  });
  const close = await servePrivately(join(stateDir, SOCKET), (socket) => {
    wasReached = true;
    serve(socket, ask, name, onListed);
  });
  return {
    wasReached: () => wasReached,
    listed,
    stop() {
      onListed();
      close();
    },
  };
}

/**
 * Wraps `ask` for an agent that gives up on a tool call after some time. At `limitMs` the call returns and tells the
 * model to ask again. The question stays open meanwhile, and the next call for it takes up the wait.
 */
export function withinLimit(ask: Ask, limitMs: number | undefined): Ask {
  if (limitMs === undefined) return ask;
  const open = new Map<string, Promise<string>>();
  return async (question, signal) => {
    const answer = open.get(question.text) ?? ask(question, signal);
    open.delete(question.text);
    let timer: NodeJS.Timeout | undefined;
    const reminder = new Promise<string>((resolve) => {
      timer = setTimeout(() => {
        open.set(question.text, answer);
        answer.catch(() => open.delete(question.text));
        resolve(renderPrompt('worker/ask-again'));
      }, limitMs);
    });
    return Promise.race([answer, reminder]).finally(() => clearTimeout(timer));
  };
}
