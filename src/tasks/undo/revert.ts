// Takes a task's work back out of the user's files, and keeps what the user has done since.

import { chmod, chown, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { Worktree } from '../../core/worktree.ts';
import { type Checkout, headOf } from '../../git/checkout.ts';
import {
  copyEntry,
  Disk,
  type FileVersion,
  forEachFile,
  isLink,
  makeParent,
  sameVersion,
  versionOf,
} from '../../git/disk.ts';
import { type FileWrite, withStage } from '../../git/journal.ts';
import { type MergePlan, obstacles, planMerge } from '../../git/merge.ts';
import { listNames } from '../../git/names.ts';
import { mergeText, readText } from '../../git/text-merge.ts';
import type { Grant } from '../../store/grant.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import { removeTree } from '../../system/files.ts';
import { newKeptFolder, reportConflicts, reportedConflicts, unusedPath } from '../worktree/notes.ts';
import { writeAndRecord } from '../worktree/record.ts';
import type { Outcome } from '../worktree/result.ts';
import { copyOf, type Round, readRounds, type WorktreePatch } from './rounds.ts';

/** Steps one file back through its writes, newest first. `staged` is where the result goes. */
async function stepBack(
  ref: TaskRef,
  user: Checkout,
  now: FileVersion | undefined,
  writes: FileWrite[],
  staged: string,
) {
  let [version, file] = [now, join(user.top, writes[0]?.path ?? '')];
  for (const { before, after } of writes) {
    if (sameVersion(version, after)) [version, file] = [before, before ? copyOf(ref, before) : ''];
    // A file that the user has deleted, or has put back, stays so.
    else if (!version || sameVersion(version, before)) continue;
    else if (version.digest === after?.digest && !before) version = undefined;
    else if (!before || !after || [version, before, after].some(isLink)) return 'conflict';
    else {
      const mode = version.mode === after.mode ? before.mode : version.mode;
      if (version.digest === after.digest) [version, file] = [{ ...before, mode }, copyOf(ref, before)];
      else if (before.digest === after.digest || before.digest === version.digest) version = { ...version, mode };
      else {
        const sides = {
          base: await readText(copyOf(ref, after)),
          ours: await readText(file),
          theirs: await readText(copyOf(ref, before)),
        };
        const { text: merged } = await mergeText(sides, user.env);
        if (merged === undefined) return 'conflict';
        file = `${staged}.merged`;
        await writeFile(file, merged, 'latin1');
        version = { digest: (await versionOf(file))?.digest ?? '', mode };
      }
    }
  }
  if (!version || sameVersion(version, now)) return version;
  await copyEntry(file, staged);
  if (!isLink(version)) await chmod(staged, version.mode & 0o7777);
  return version;
}

async function planRevert(ref: TaskRef, user: Checkout, rounds: readonly Round[], stage: string): Promise<MergePlan> {
  const byPath = new Map<string, FileWrite[]>();
  for (const write of rounds.flatMap(({ writes }) => writes))
    byPath.set(write.path, [write, ...(byPath.get(write.path) ?? [])]);
  const [disk, plan]: [Disk, MergePlan] = [new Disk(user.top), { writes: [], conflicts: [] }];
  await forEachFile([...byPath], async ([path, writes], at) => {
    const [before, staged] = [await disk.versionAt(path), `reverted-${at}`];
    const after = await stepBack(ref, user, before, writes, join(stage, staged));
    if (after === 'conflict') return plan.conflicts.push({ path });
    if (sameVersion(before, after)) return;
    const owner = after && !isLink(after) && (await disk.statusAt(path));
    if (owner) await chown(join(stage, staged), owner.uid, owner.gid).catch(() => {});
    return plan.writes.push({ path, before, after, staged: after && staged });
  });
  const inTheWay = (await obstacles(user.top, plan.writes)).map(({ path }) => path);
  const isBlocked = ({ path }: FileWrite) =>
    inTheWay.some((other) => `${other}/`.startsWith(`${path}/`) || path.startsWith(`${other}/`));
  const blocked = plan.writes.filter((write) => write.after && isBlocked(write));
  return {
    writes: plan.writes.filter((write) => !blocked.includes(write)),
    conflicts: [...plan.conflicts, ...blocked],
  };
}

/** Copies the files that a task found into a folder, for the user to take from by hand. */
async function showOriginals(
  ref: TaskRef,
  rounds: readonly Round[],
  paths: readonly string[],
): Promise<string | undefined> {
  const writes = rounds.flatMap((each) => each.writes);
  const originals = paths
    .flatMap((path) => writes.find((write) => write.path === path) ?? [])
    .filter(({ before }) => before);
  const folder = join(runtimeFolder(ref.home, ref.id), 'originals');
  await removeTree(folder);
  for (const { path, before } of originals) {
    await makeParent(join(folder, path));
    if (before) await copyEntry(copyOf(ref, before), join(folder, path));
  }
  return originals.length ? folder : undefined;
}

/** Names the ignored files that changed and are not reverted, and copies their earlier content into a folder. */
async function showIgnored(ref: TaskRef, rounds: readonly Round[]): Promise<string[]> {
  const files = rounds.flatMap(({ ignored = [] }) => ignored);
  if (!files.length) return [];
  const folder = unusedPath(ref, 'ignored');
  for (const { path, before } of files) {
    await makeParent(join(folder, path));
    if (before) await copyEntry(copyOf(ref, before), join(folder, path));
  }
  const names = listNames(files.map(({ path }) => path).sort());
  return [
    `These ignored files changed too, and stay as they are, since a program of yours may have written them: ${names}. Their earlier content is in ${folder}.`,
  ];
}

/** What the user had before a task's own work. For a later task of a chain, that includes the earlier ones. */
const beforeOwnWork = ({ earlier = [], root }: Worktree) => earlier.findLast(({ merged }) => !merged)?.commit ?? root;

/** The records of tasks as they were before the first round that changed each. */
function earlierRecords({ task_id: id, worktree }: Grant, rounds: readonly Round[]): WorktreePatch[] {
  const all = rounds.flatMap(({ records }) => records);
  const firsts = all.filter((record, at) => all.findIndex((other) => other.id === record.id) === at);
  if (!worktree?.root || rounds[0]?.root === worktree.root) return firsts;
  // After an update, the record of that time would make the user's own files count as the task's.
  const patch = {
    received: rounds.length ? worktree.root : beforeOwnWork(worktree),
    received_at: 0,
    delivery: 'pending' as const,
  };
  return [{ id, patch }, ...firsts.filter((record) => record.id !== id)];
}

/** The caller holds the repository's lock. */
export function revert(ref: TaskRef, grant: Grant, user: Checkout): Promise<Outcome> {
  const [rounds, { worktree }] = [readRounds(ref), grant];
  return withStage(user, async (stage) => {
    // A later task of a chain starts out with the `received` of the one before it.
    if (!rounds.length && worktree?.earlier?.length && !worktree.received_at) return { reverted: true };
    // A task that was applied without a round of its own, as part of a chain or by an earlier version, is reverted through git.
    const earlier = !rounds.length && worktree && beforeOwnWork(worktree);
    const { writes, conflicts } =
      earlier && worktree.received
        ? await planMerge(user, worktree.received, earlier, stage)
        : await planRevert(ref, user, rounds, stage);
    const warnings: string[] = [];
    const paths = conflicts.map(({ path }) => path).sort();
    if (paths.length) {
      const folder = await showOriginals(ref, rounds, paths);
      const originals = folder ? ` Their content from before the task is in ${folder}.` : '';
      const reported = reportedConflicts(ref, 'revert');
      if (!paths.every((path) => Object.hasOwn(reported, path))) {
        reportConflicts(ref, 'revert', conflicts);
        const message = `Nothing was reverted. You have since edited what the task wrote in: ${listNames(paths)}`;
        const hint = `To revert the other files and leave these as they are, call revert again.${originals}`;
        throw new DispatchError('conflict', message, hint, { retryable: false });
      }
      warnings.push(`These stay as you edited them: ${listNames(paths)}.${originals}`);
    }
    const unsaved = [...new Set(rounds.flatMap((each) => each.unsaved ?? []))];
    if (unsaved.length)
      warnings.push(`These are not brought back, since no earlier copy of them was kept: ${listNames(unsaved)}`);
    if (writes.length && rounds[0] && rounds[0].head !== (await headOf(user))) {
      warnings.push(
        "There are newer commits, and they stay. If one holds the task's work, git now shows its reversal as uncommitted.",
      );
    }
    // A worktree still has its files. What a task did in place would otherwise be gone.
    const replaced = worktree?.state === 'ready' ? [] : writes.filter(({ before }) => before);
    const kept_in = replaced.length ? newKeptFolder(ref) : undefined;
    warnings.push(...(await showIgnored(ref, rounds)));
    await forEachFile(replaced, async ({ path }) => {
      await makeParent(join(kept_in ?? '', path));
      await copyEntry(join(user.top, path), join(kept_in ?? '', path));
    });
    await writeAndRecord(ref, user, writes, { patches: earlierRecords(grant, rounds), clearsRounds: true });
    reportConflicts(ref, 'revert', []);
    return { files_changed: writes.map(({ path }) => path).sort(), applied: false, reverted: true, kept_in, warnings };
  });
}
