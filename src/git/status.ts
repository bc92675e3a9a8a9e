// Tells what changed in a working tree between two moments. Nothing is written to the repository.

import { join } from 'node:path';
import * as z from 'zod';
import { type Checkout, gitIn, nulList } from './checkout.ts';
import { forEachFile, stampOf, statusOf, versionOf } from './disk.ts';
import { hiddenFiles } from './snapshot.ts';
import { changedPaths, treeOf } from './trees.ts';

const dirtyFile = z.object({ path: z.string(), stamp: z.string(), digest: z.string().optional() });

/** HEAD, each file that differs from it, and what git ignores, tasks' folders apart. An ignored folder ends with a slash. */
export const survey = z.object({
  head: z.string().optional(),
  dirty: z.array(dirtyFile),
  ignored: z.array(z.string()).default([]),
});
export type Survey = z.infer<typeof survey>;

/** Beyond these limits a dirty file is known by its size and time alone, so that a large one does not slow every turn. */
const HASHED = { files: 500, bytes: 256 * 1024 };

const statusOrNothing = (path: string) => statusOf(path).catch(() => undefined);

/** Tells a file that was written again as it was, as `git stash pop` does, from one that was changed. */
async function digestOf(path: string): Promise<string | undefined> {
  const stats = await statusOrNothing(path);
  const version =
    stats?.isFile() && stats.size <= HASHED.bytes ? await versionOf(path).catch(() => undefined) : undefined;
  return version && `${version.mode & 0o100} ${version.digest}`;
}

async function readStatus(checkout: Checkout) {
  const flags = [
    '--porcelain=v2',
    '--branch',
    '--no-ahead-behind',
    '--no-renames',
    '--untracked-files=all',
    '--ignored=matching',
    '-z',
  ];
  // git would enter a submodule to see whether it is dirty, and obey the config that a worker may have given it.
  const lines = nulList(await gitIn(checkout)(['status', '--ignore-submodules=dirty', ...flags]));
  const head = lines.map((line) => /^# branch\.oid (\w+)$/.exec(line)?.[1]).find(Boolean);
  const paths = lines.flatMap((line) => /^(?:1(?: \S+){7}|u(?: \S+){9}|\?) (.*)$/s.exec(line)?.[1] ?? []);
  return {
    head,
    paths,
    ignored: lines.flatMap((line) => /^! (?!(?:.*\/)?\.dispatch\/tasks\/)(.*)$/s.exec(line)?.[1] ?? []),
  };
}

export async function takeSurvey(checkout: Checkout): Promise<Survey> {
  const [{ head, ignored, ...status }, hidden] = await Promise.all([readStatus(checkout), hiddenFiles(checkout)]);
  const paths = [...new Set([...status.paths, ...hidden])];
  const dirty: Survey['dirty'] = [];
  await forEachFile(paths, async (path, at) => {
    const file = join(checkout.top, path);
    dirty[at] = {
      path,
      stamp: stampOf(await statusOrNothing(file)),
      digest: at < HASHED.files ? await digestOf(file) : undefined,
    };
  });
  return { head, dirty, ignored };
}

/** The paths that have changed since a survey, committed or not. */
export async function changedSince(checkout: Checkout, before: Survey): Promise<Set<string>> {
  const now = await readStatus(checkout);
  const hasMoved = now.head && now.head !== before.head;
  const committed =
    now.head && hasMoved ? await changedPaths(checkout, await treeOf(checkout, before.head), now.head) : [];
  const changed = new Set([...before.dirty.map(({ path }) => path), ...now.paths, ...committed]);
  await forEachFile(before.dirty, async ({ path, stamp, digest }) => {
    const file = join(checkout.top, path);
    if (stamp === stampOf(await statusOrNothing(file)) || (digest && digest === (await digestOf(file))))
      changed.delete(path);
  });
  return changed;
}
