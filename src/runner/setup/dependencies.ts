// Gives a worktree the `node_modules` of the user's checkout, or of the worktree that it starts from.
import { dirname, join } from 'node:path';
import { type Checkout, gitIn, ignoredAmong, nulList } from '../../git/checkout.ts';
import { entryAt } from '../../system/paths.ts';
import type { Copier } from './copy.ts';

/** The folders of a checkout that may have dependencies: its top, and each that has a manifest. */
async function packageFolders(checkout: Checkout): Promise<string[]> {
  const manifests = ['package.json', 'package.yaml', 'pnpm-workspace.yaml'].map((name) => `:(glob)**/${name}`);
  const folders = nulList(await gitIn(checkout)(['ls-files', '-z', '--', ...manifests])).map(dirname);
  return ['.', ...folders.filter((folder) => !folder.split('/').includes('node_modules'))];
}

/**
 * The paths of the `node_modules` that a worktree's packages may have. `submodules` are its filled ones, each
 * with its path from the top.
 */
export async function dependencyFolders(
  own: Checkout,
  submodules: readonly { path: string; checkout: Checkout }[],
): Promise<string[]> {
  const found = new Set<string>();
  for (const { path, checkout } of [{ path: '.', checkout: own }, ...submodules]) {
    for (const folder of await packageFolders(checkout)) found.add(join(path, folder, 'node_modules'));
  }
  return [...found];
}

/** Completes a `node_modules` of which the repository tracks a part, such as one patched package. */
async function copyUntrackedPart(copier: Copier, source: Checkout, own: Checkout, folder: string): Promise<void> {
  const flags = ['--others', '--ignored', '--exclude-standard', '--directory', '-z'];
  const listed = nulList(await gitIn(source)(['ls-files', ...flags, '--', `:(literal)${folder}`]));
  const isMissing = (path: string) => copier.canReach(path) && !entryAt(own.top, path.replace(/\/$/, ''));
  for (const path of await ignoredAmong(own, listed.filter(isMissing))) {
    if (!isMissing(path)) continue;
    await (path.endsWith('/') ? copier.copyFolder(path.slice(0, -1), false) : copier.copyFile(path));
  }
}

/** Copies those of `folders` that the worktree lacks. One that it has is whole, or is tracked. */
export async function copyDependencies(copier: Copier, source: Checkout, own: Checkout, folders: readonly string[]) {
  for (const folder of folders.filter((path) => copier.canReach(path))) {
    const there = entryAt(own.top, folder);
    if (!there) await copier.copyFolder(folder, true);
    else if (there === 'folder') await copyUntrackedPart(copier, source, own, folder);
  }
}
