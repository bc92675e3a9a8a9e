// Describes a change for a reader, and cuts a result to fit.

import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { clipJson, jsonBytes, takeWithin } from '../../core/text.ts';
import { type Checkout, gitIn, sharedGitDir } from '../../git/checkout.ts';
import { spellName } from '../../git/names.ts';
import { diffTrees } from '../../git/trees.ts';
import { KEY_FOLDERS } from '../../git/worktree.ts';
import { privateFolder, type TaskRef } from '../../store/layout.ts';
import { readPage } from '../../store/task-files.ts';
import { isFolder } from '../../system/paths.ts';
import { TASK_BYTES } from '../views/task.ts';
import type { Changes, FileSummary, Outcome } from './result.ts';

const DIFF = ['diff-tree', '-r', '-M', '--no-ext-diff', '--ignore-submodules=none'];

/** git decrypts a file before it converts it, and git-crypt 0.7.0 then prints nothing of a short one. */
const DECRYPTED = KEY_FOLDERS.map((driver) => `diff.${driver}.textconv=cat`);

async function lineCounts(checkout: Checkout, from: string, to: string) {
  const printed = await gitIn(checkout)([...DIFF, '--no-textconv', '--numstat', '-z', from, to]);
  const rows = printed.matchAll(/(\d+|-)\t(\d+|-)\t(?:\0[^\0]+\0)?([^\0]+)\0/g);
  return new Map(
    [...rows].map(([, added, removed, path]) => [
      path,
      added === '-' ? {} : { added: Number(added), removed: Number(removed) },
    ]),
  );
}

/**
 * Writes the change between two trees as a diff and as an exact patch. `checkout` is the user's, so that no attribute
 * of a worker's can hide a file's lines.
 */
export async function describe(
  ref: TaskRef,
  checkout: Checkout,
  from: string,
  to: string,
  patchFile?: string,
): Promise<Outcome> {
  const changes = await diffTrees(checkout, from, to, true);
  if (!changes.length) return {};
  const folder = privateFolder(ref.home, 'runtime', ref.id);
  async function write(file: string, ...flags: string[]): Promise<string> {
    const partial = `${file}.${process.pid}-${performance.now()}`;
    await gitIn(checkout)([...DIFF, '-p', ...flags, `--output=${partial}`, from, to], { config: DECRYPTED });
    renameSync(partial, file);
    return file;
  }
  // Only a conversion shows the text of an encrypted file.
  const isEncrypted = KEY_FOLDERS.some((name) => isFolder(join(sharedGitDir(checkout.gitDir), name)));
  const [shown, diff_file, counts] = await Promise.all([
    write(join(folder, 'changes.diff'), isEncrypted ? '--textconv' : '--no-textconv'),
    write(patchFile ?? join(folder, 'changes.patch'), '--no-textconv', '--binary'),
    lineCounts(checkout, from, to),
  ]);
  const summary = changes.map(({ path, source, before, after }): FileSummary => {
    const change = source ? 'renamed' : !before ? 'added' : after ? 'changed' : 'deleted';
    return { path: spellName(path), change, from: source && spellName(source), ...counts.get(path) };
  });
  const files_changed = changes.flatMap(({ path, source }) => (source ? [source, path] : path)).sort();
  return { summary, files_changed, shown, diff_file };
}

const BYTES = { summary: 2500, files: 4000, names: 800, warning: 1500, warnings: 4000 };
/** The diff in the result of an action, whose caller has read the whole or does not want to. */
const BRIEF_DIFF_BYTES = 2000;

export interface Page {
  offset: number;
  /** The result is that of an action, not of `diff`. */
  isBrief: boolean;
  /** The reader has room for everything. */
  uncut: boolean;
}

/** A result within the limit of a tool's, with a page of its diff. */
export function fitChanges({ shown, ...outcome }: Outcome, { offset, isBrief, uncut }: Page): Changes {
  const within = <T>(list: readonly T[] = [], bytes: number) => (uncut ? [...list] : takeWithin(list, bytes));
  const names = (list: readonly string[] = [], bytes: number) => within(list.map(spellName), bytes);
  const some = <T>(list: T[]) => (list.length ? list : undefined);
  const { summary, files_changed = [], left_out = [], conflicts, warnings = [], applied = false, ...rest } = outcome;
  const fields = {
    summary: offset ? undefined : some(within(summary, BYTES.summary)),
    files_changed: names(files_changed, BYTES.files),
    applied,
    ...rest,
    conflicts: some(names(conflicts, BYTES.names)),
    left_out: some(names(left_out, BYTES.names)),
    warnings: some(
      within(
        warnings.map((text) => (uncut ? text : clipJson(text, BYTES.warning))),
        BYTES.warnings,
      ),
    ),
  };
  const room = isBrief ? BRIEF_DIFF_BYTES : uncut ? Infinity : TASK_BYTES - jsonBytes(fields) - 300;
  const { text, next } = shown ? readPage(shown, offset, room) : { text: '', next: undefined };
  const more = isBrief || next === undefined ? '' : `, or call again with diff_offset: ${next}`;
  const isCut =
    next !== undefined ||
    fields.files_changed.length < files_changed.length ||
    (fields.summary?.length ?? Infinity) < (summary?.length ?? 0);
  const cuts = [
    isCut && `Cut to fit; ${files_changed.length} files in all.${shown ? ` Read diff_file${more}.` : ''}`,
    (fields.left_out?.length ?? 0) < left_out.length && `${left_out.length} paths are left out in all.`,
  ];
  return {
    ...fields,
    diff: text,
    next_offset: isBrief ? undefined : next,
    cut: cuts.filter(Boolean).join(' ') || undefined,
  };
}
