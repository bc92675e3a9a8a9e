import { exitOnUncaughtError, logNote } from '../system/log.ts';
import '../core/quick-start.ts';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import type { Caller } from '../tasks/caller.ts';
import { createChanges, forwardChanges } from './changes.ts';
import { withListening } from './listen.ts';
import { createServer } from './server.ts';
import { createStdioTransport } from './stdio-transport.ts';

/** Serves MCP until the host closes standard input. Tasks run in their own processes, and go on after that. */
export function serveOnStdio(caller: Caller): void {
  function connect() {
    const changes = createChanges();
    const server = createServer(caller, changes);
    forwardChanges(changes, server);
    server.onclose = changes.close;
    return server;
  }
  exitOnUncaughtError();
  const transport = withListening(createStdioTransport(process.stdin, process.stdout), caller);
  serveStdio(connect, { transport, onerror: ({ message }) => logNote('stdio', message) });
}
