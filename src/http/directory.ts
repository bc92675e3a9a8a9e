import { join } from 'node:path';
import * as z from 'zod';
import { privateFolder } from '../store/layout.ts';
import { openDocument } from '../system/document.ts';
import { sha256 } from '../system/hash.ts';
import { identify, isAlive } from '../system/processes.ts';
import { type Caller, callerPaths } from '../tasks/caller.ts';

const entry = z.object({ origin: z.string(), pid: z.number(), start: z.string() });

function openEntry(caller: Caller) {
  const { home, root } = callerPaths(caller);
  return openDocument(join(privateFolder(home, 'servers'), `${sha256(root).slice(0, 16)}.json`), entry, {
    mode: 0o600,
  });
}

/** Notes that this process serves the caller's project, so that nothing has to be sent to a port to find out. */
export function noteServer(caller: Caller, origin: string): void {
  const document = openEntry(caller);
  const self = identify(process.pid);
  document.data = self ? { origin, ...self } : null;
  document.write();
}

/** The origin of a living server of the caller's project. */
export function findServer(caller: Caller): string | undefined {
  const found = openEntry(caller).data;
  return found && isAlive(found) ? found.origin : undefined;
}
