import { once } from 'node:events';
import { realpathSync } from 'node:fs';
import { createServer } from 'node:http';
import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';
import { createChanges } from '../mcp/changes.ts';
import { logFault } from '../system/log.ts';
import { isFolder, resolveUserPath } from '../system/paths.ts';
import { userHome } from '../system/project-paths.ts';
import type { Caller } from '../tasks/caller.ts';
import { addressOf, isLoopback, listenFailure } from './address.ts';
import { HTTP_LIMITS } from './limits.ts';
import { createRouter } from './router.ts';
import { ROUTES } from './routes.ts';
import { loadToken } from './token.ts';

/** How long a stop lets the last responses drain. */
const DRAIN_MS = 500;
const SHORT_TOKEN = 16;
const boundAddress = z.object({ address: z.string(), port: z.number() });

export interface ListenOptions {
  host: string;
  port: number;
  /** Served beside the caller's own directory. */
  dirs?: readonly string[];
  allow_hosts?: readonly string[];
}

export interface Listener {
  /** Scheme, host and port. */
  origin: string;
  port: number;
  dirs: string[];
  /** Absent where `DISPATCH_TOKEN` is the token. */
  tokenFile?: string;
  warnings: string[];
  /** Ends every wait, stream and connection. Tasks are not this process's, and go on. */
  close(): Promise<void>;
}

function servedFolder({ cwd, env }: Caller, dir: string): string {
  const path = resolveUserPath(cwd, dir, userHome(env));
  if (isFolder(path)) return realpathSync.native(path);
  throw new DispatchError('invalid_input', `The directory ${path} does not exist.`, 'Give an existing one as --dir.');
}

export async function listen(
  local: Caller,
  options: ListenOptions,
  limits = HTTP_LIMITS,
  routes = ROUTES,
): Promise<Listener> {
  const { bind, shown, hostnames } = addressOf(options.host, options.allow_hosts ?? []);
  const dirs = [...new Set(['.', ...(options.dirs ?? [])].map((dir) => servedFolder(local, dir)))];
  const token = loadToken(local.env);
  const site = { caller: { ...local, remote: true, dirs }, changes: createChanges(), limits, token: token.value };
  const router = createRouter(routes, site, hostnames);
  const server = createServer(
    {
      headersTimeout: limits.headersMs,
      requestTimeout: limits.requestMs,
      connectionsCheckingInterval: Math.ceil(limits.headersMs / 4),
      keepAliveTimeout: limits.idleMs,
      keepAlive: true,
      keepAliveInitialDelay: limits.idleMs,
    },
    router.serve,
  );
  server.timeout = limits.idleMs;
  server.maxConnections = limits.connections;
  await once(server.listen(options.port, bind), 'listening').catch((error) => {
    throw listenFailure(error, options.host, options.port);
  });
  server.on('error', (error) => logFault('the listener failed', error));

  const { address, port } = boundAddress.parse(server.address());
  const warnings = [
    !isLoopback(address) &&
      `Other machines can reach ${address}, and there is no TLS: the token, prompts and results travel in the clear. Use an SSH tunnel or a TLS proxy.`,
    token.value.length < SHORT_TOKEN && `The token is easy to guess. Use ${SHORT_TOKEN} random characters or more.`,
  ].filter((warning) => warning !== false);

  async function close(): Promise<void> {
    const closed = new Promise((resolve) => server.close(resolve));
    const cut = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
    site.changes.close();
    await Promise.all([router.close(), closed]);
    clearTimeout(cut);
  }
  return { origin: `http://${shown}:${port}`, port, dirs, tokenFile: token.file, warnings, close };
}
