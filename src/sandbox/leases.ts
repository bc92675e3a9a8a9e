// What must stand on disk while a confined command runs, and is taken back afterwards, also after a kill.
//
// bubblewrap can protect only a path that exists, so a reserved name that is absent gets a placeholder. It is an empty
// folder, which git does not see, inside the sandbox or outside. Tasks in one workspace share their placeholders, since
// removing one would unprotect that name for every command that still runs.

import { chmodSync, existsSync, mkdirSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import { parseJson } from '../core/parse.ts';
import { type BranchCheckout, leavePrivateRepository } from '../git/private-repository.ts';
import { listFolder, readPlain } from '../system/files.ts';
import { withLock } from '../system/lock.ts';
import { logFault } from '../system/log.ts';
import { hasPlaceholderMode, PLACEHOLDER_MODE } from '../system/paths.ts';
import { identify, isAlive, killRun, type ProcessIdentity } from '../system/processes.ts';
import type { Env } from '../system/project-paths.ts';

const lease = z.object({
  owner: z.object({ pid: z.number(), start: z.string() }),
  /** The mark of the owner's processes. */
  token: z.string().min(16),
  placeholders: z.array(z.string()),
  checkout: z.object({ top: z.string(), gitDir: z.string(), branch: z.string() }).optional(),
});
type Lease = z.infer<typeof lease>;

/** Holds a file for each sandbox that has a confined command under way. */
export const leasesFolder = (home: string): string => join(home, 'leases');

const locked = (home: string, work: () => void | Promise<void>) => withLock(join(home, 'locks', 'leases'), work);

const leasesIn = (home: string) =>
  listFolder(leasesFolder(home)).map((name) => {
    const file = join(leasesFolder(home), name);
    return { file, held: parseJson(lease, readPlain(file)?.toString('utf8') ?? '') };
  });

let self: ProcessIdentity | undefined;

const ownFile = (home: string, name: string) => join(leasesFolder(home), `${name}.json`);

/** The folders that must be made for a path to exist, outermost first, with those that are placeholders already. */
function placeholdersFor(path: string): string[] {
  return existsSync(path) && !hasPlaceholderMode(path) ? [] : [...placeholdersFor(dirname(path)), path];
}

/** Makes each of `reserved` exist, and records that with the worktree that is about to enter its private repository. */
export function takeLease(
  { home, token }: { home: string; token: string },
  name: string,
  reserved: readonly string[],
  checkout?: BranchCheckout,
) {
  return locked(home, () => {
    const placeholders = [...new Set(reserved.flatMap(placeholdersFor))];
    self ??= identify(process.pid);
    const place = checkout && { top: checkout.top, gitDir: checkout.gitDir, branch: checkout.branch };
    mkdirSync(leasesFolder(home), { recursive: true, mode: 0o700 });
    const held = { owner: self, token, placeholders, checkout: place };
    writeFileSync(ownFile(home, name), JSON.stringify(held), { mode: 0o600 });
    for (const path of placeholders) {
      try {
        mkdirSync(path, PLACEHOLDER_MODE);
      } catch {
        // The placeholder is another task's, or stands where a command cannot write either.
      }
    }
  });
}

function dropLease(home: string, file: string, held?: Lease): void {
  const others = leasesIn(home).flatMap((other) => (other.file === file ? [] : (other.held?.placeholders ?? [])));
  for (const path of (held?.placeholders ?? []).toReversed()) {
    if (others.includes(path) || !hasPlaceholderMode(path)) continue;
    // A placeholder into which somebody has put a file is an ordinary folder from now on.
    if (listFolder(path).length) chmodSync(path, 0o755);
    else rmdirSync(path);
  }
  rmSync(file, { force: true });
}

/** Removes the placeholders of a lease that no other needs. */
export function endLease(home: string, name: string): Promise<void> {
  const file = ownFile(home, name);
  return locked(home, () => dropLease(home, file, leasesIn(home).find((found) => found.file === file)?.held));
}

/** Takes back what runners that died have left. It never fails, and costs one look at a folder where none has. */
export async function sweepLeases(home: string, env: Env): Promise<void> {
  const orphans = () => leasesIn(home).filter(({ held }) => !held || !isAlive(held.owner));
  async function sweep(): Promise<void> {
    for (const { file, held } of orphans()) {
      // The command ends first, since it would go on with nothing to protect the reserved names.
      if (held) killRun({ token: held.token, children: [] });
      try {
        if (held?.checkout) await leavePrivateRepository({ ...held.checkout, env });
      } finally {
        dropLease(home, file, held);
      }
    }
  }
  try {
    if (orphans().length) await locked(home, sweep);
  } catch (error) {
    logFault('what a killed command left was not taken back', error, env);
  }
}
