// Files travel as git packs, so modes, links and binary content arrive as they were, checked by their hashes.

import { mkdirSync, mkdtempSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { type Checkout, gitIn } from '../git/checkout.ts';
import { git } from '../git/git.ts';
import { commitOf } from '../git/snapshot.ts';
import { removeTree } from '../system/files.ts';
import type { Env } from '../system/project-paths.ts';
import { POOL_LIMITS } from './wire.ts';

/** All that a tree holds and `base` does not. */
export async function packTree(checkout: Checkout, tree: string, base?: string): Promise<Buffer> {
  // git moves the pack here from its own folder, which fails across disks.
  const scratch = mkdtempSync(join(checkout.gitDir, 'dispatch-pack-'));
  try {
    const input = base ? `${tree}\n^${base}\n` : `${tree}\n`;
    const name = await gitIn(checkout)(['pack-objects', '--quiet', '--revs', join(scratch, 'p')], { input });
    const path = join(scratch, `p-${name.trim().split('\n')[0]}.pack`);
    const { size } = statSync(path);
    if (size <= POOL_LIMITS.packBytes) return readFileSync(path);
    const what = base ? "The worker's changes" : "The repository's files";
    const message = `${what} pack to ${size} bytes; the limit of a pool is ${POOL_LIMITS.packBytes}.`;
    throw new DispatchError('limit_exceeded', message, 'Have git ignore the large files, or leave pool out.');
  } finally {
    await removeTree(scratch);
  }
}

/** Makes a checkout's files those of a tree. git refuses a path that leaves the checkout or enters `.git`. */
export async function unpackTree(checkout: Checkout, pack: Buffer, tree: string): Promise<void> {
  await gitIn(checkout)(['unpack-objects', '-q'], { input: pack });
  await gitIn(checkout)(['read-tree', '--reset', '-u', '--no-recurse-submodules', tree]);
}

export const checkoutAt = (top: string, env: Env): Checkout => ({ top, gitDir: join(top, '.git'), env });

/** A new repository whose one commit is the sender's tree. */
export async function cloneTree(top: string, pack: Buffer, tree: string, env: Env): Promise<Checkout> {
  mkdirSync(top, { recursive: true });
  await git(top, ['init', '--quiet', '--template=', `--object-format=${tree.length > 40 ? 'sha256' : 'sha1'}`], {
    env,
  });
  const checkout = checkoutAt(top, env);
  const run = gitIn(checkout);
  await run(['index-pack', '--stdin'], { input: pack });
  await run(['update-ref', 'HEAD', await commitOf(checkout, tree, 'The files that the task was sent with')]);
  await run(['read-tree', '--reset', '-u', '--no-recurse-submodules', tree]);
  return checkout;
}
