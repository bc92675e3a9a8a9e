import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { errnoOf } from '../../core/errors.ts';
import { openGrant } from '../../store/grant.ts';
import { worktreeFolder } from '../../store/layout.ts';
import { listFolder } from '../../system/files.ts';
import { withLock } from '../../system/lock.ts';
import type { TaskWriter } from '../task-writer.ts';

/** These ports lie below those that Linux and macOS give to outgoing connections, and above the usual ones of servers. */
const PORTS = { first: 20_000, count: 10_000 };

function isInUse(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().on('error', (error) => resolve(errnoOf(error) === 'EADDRINUSE'));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(false)));
  });
}

function portOf(home: string, id: string): number | undefined {
  try {
    return openGrant(home, id).data?.worktree?.port;
  } catch {
    // Another task's unreadable grant must not stop this one.
    return undefined;
  }
}

async function freePort(taken: ReadonlySet<number | undefined>): Promise<number> {
  const offset = randomInt(PORTS.count);
  for (let tried = 0; tried < PORTS.count; tried++) {
    const port = PORTS.first + ((offset + tried) % PORTS.count);
    if (!taken.has(port) && !(await isInUse(port))) return port;
  }
  throw new Error(`no port from ${PORTS.first} to ${PORTS.first + PORTS.count - 1} is free`);
}

/** Gives the task's worktree a port that no other worktree has. It keeps an earlier one where it can. */
export function assignPort(writer: TaskWriter): Promise<void> {
  const { home, id } = writer.ref;
  return withLock(join(home, 'locks', 'ports'), async () => {
    const others = listFolder(worktreeFolder(home)).filter((other) => other !== id);
    const taken = new Set(others.map((other) => portOf(home, other)));
    const earlier = writer.peek().worktree?.port;
    if (earlier !== undefined && !taken.has(earlier)) return;
    const port = await freePort(taken);
    writer.change(({ grant }) => {
      if (grant.worktree) grant.worktree.port = port;
    });
  });
}
