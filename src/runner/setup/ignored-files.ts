// Gives a worktree the ignored files that `.worktreeinclude` names.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Checkout, gitIn, ignoredAmong, nulList } from '../../git/checkout.ts';
import { spellName } from '../../git/names.ts';
import { entryAt } from '../../system/paths.ts';
import { type Copier, isUtf8Name } from './copy.ts';

/** How many files are copied at a time. */
const COPIES_AT_ONCE = 16;
const NAMED_FILES = 5;

/** The files of the user's checkout that match `.worktreeinclude` and are ignored. */
export async function includedFiles(user: Checkout): Promise<string[]> {
  const file = join(user.top, '.worktreeinclude');
  if (!existsSync(file)) return [];
  // A pattern such as `.env` is not meant for the packages that happen to have such a file.
  const packages = /^[^#!\n]*node_modules/m.test(readFileSync(file, 'utf8')) ? [] : ['**/node_modules/**'];
  const leftOut = [...packages, '**/.dispatch/tasks/**'].map((pattern) => `:(exclude,glob)${pattern}`);
  const listed = await gitIn(user)([
    'ls-files',
    '--others',
    '--ignored',
    `--exclude-from=${file}`,
    '-z',
    '--',
    ...leftOut,
  ]);
  // A name that ends with a slash is another repository.
  return ignoredAmong(
    user,
    nulList(listed).filter((path) => !path.endsWith('/')),
  );
}

/** Copies files into the worktree `own`, and returns a warning if some have no place there. */
export async function copyIncluded(
  copier: Copier,
  own: Checkout,
  paths: readonly string[],
  submodules: readonly string[],
): Promise<string[]> {
  const hasPlace = (path: string) =>
    isUtf8Name(path) &&
    copier.canReach(path) &&
    entryAt(own.top, path) !== 'folder' &&
    !submodules.some((folder) => path.startsWith(`${folder}/`));
  // A file that the worktree tracks or does not ignore would become part of the task's change.
  const wanted = new Set(await ignoredAmong(own, paths.filter(hasPlace)));
  const queue = wanted.values();
  const copyRest = async () => {
    for (const path of queue) await copier.copyFile(path);
  };
  const outcomes = await Promise.allSettled(Array.from({ length: COPIES_AT_ONCE }, copyRest));
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  const left = paths.filter((path) => !wanted.has(path));
  if (!left.length) return [];
  const more = left.length > NAMED_FILES ? ` and ${left.length - NAMED_FILES} more` : '';
  const cause = 'the worktree does not ignore them or has something else in their way, or their names are not UTF-8';
  return [
    `These files of .worktreeinclude were not copied, since ${cause}: ${left.slice(0, NAMED_FILES).map(spellName).join(', ')}${more}.`,
  ];
}
