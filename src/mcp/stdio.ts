import '../core/quick-start.ts';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import { LIMITS } from '../core/limits.ts';
import type { Caller } from '../tasks/caller.ts';
import { createChanges, forwardChanges } from './changes.ts';
import { withListening } from './listen.ts';
import { createServer } from './server.ts';

/** Room for a prompt well over the limit, so that it gets an error and not a closed connection. */
const MAX_MESSAGE_BYTES = 16 * LIMITS.promptBytes;

/** Serves until the host closes standard input. Tasks are not this process's, and go on. */
export function serveOnStdio(caller: Caller): void {
  function connect() {
    const changes = createChanges();
    const server = createServer(caller, changes);
    forwardChanges(changes, server);
    server.onclose = changes.close;
    return server;
  }
  const stdio = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: MAX_MESSAGE_BYTES });
  const transport = withListening(stdio, caller);
  serveStdio(connect, { transport, onerror: (error) => console.error(`dispatch: ${error.message}`) });
}
