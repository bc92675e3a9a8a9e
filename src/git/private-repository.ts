// Lets a confined command commit in a task's worktree, with no write access to the user's repository.
//
// A commit writes to the shared object store, and locks its branch in a folder that other tasks' branches share. A
// sandbox that allowed both would let a worker delete the user's history. So while a command runs, the worktree's
// `.git` names a private repository that borrows the user's objects. Afterwards the task's branch and index are
// carried back, and git checks them as it would a fetch.

import { createHash } from 'node:crypto';
import {
  closeSync,
  constants,
  createReadStream,
  existsSync,
  ftruncateSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DispatchError, messageOf } from '../core/errors.ts';
import { shellWord } from '../core/shell-word.ts';
import { clearPath, listFolder, openPlain, readPlain, setAside } from '../system/files.ts';
import { isInside } from '../system/paths.ts';
import { type Checkout, type GitIn, gitIn, nulList, quoted, sharedGitDir } from './checkout.ts';
import { linkKeys } from './worktree.ts';

/** A task's worktree, and the one branch that its worker may move. */
export interface BranchCheckout extends Checkout {
  branch: string;
}

/** The state of a merge under way, which is plain data and so may pass in both directions. */
const MERGE_FILES = ['MERGE_HEAD', 'MERGE_MODE', 'MERGE_MSG'];
const LOCK_PATIENCE_MS = 2000;

/**
 * The private repository lies inside the worktree's git folder, so it is removed with the worktree, and a user's
 * `includeIf "gitdir:…"` still matches. Only `own`, `objects` and the folder of `tip` are writable.
 */
function layoutOf({ gitDir, branch }: Pick<BranchCheckout, 'gitDir' | 'branch'>) {
  const common = join(gitDir, 'confined');
  const inCommon = (name: string) => join(common, name);
  return {
    common,
    own: inCommon('own'),
    objects: inCommon('objects'),
    tip: inCommon(join('heads', branch)),
    /** The commit that both repositories had on the branch when they last agreed. */
    base: inCommon('base'),
    /** The stamps of both indexes when they last agreed. */
    stamps: inCommon('stamps'),
  };
}
type Layout = ReturnType<typeof layoutOf>;

/** What a sandbox must let a command write so that it can commit, and what within that it must not. */
export function privatePaths(checkout: BranchCheckout): { writable: string[]; readOnly: string[] } {
  const { own, objects, tip } = layoutOf(checkout);
  return { writable: [own, objects, dirname(tip)], readOnly: [join(own, 'commondir'), join(objects, 'info')] };
}

const textAt = (path: string) => readPlain(path)?.toString('utf8').trim() ?? '';
/** A path as a pattern of an exclude file. */
const literally = (path: string) => path.replace(/[[*?\\]/g, '\\$&');

function stampOf(path: string): string {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`;
}

const stampsOf = (gitDir: string, { own }: Layout) => [gitDir, own].map((at) => stampOf(join(at, 'index')));

/** Which indexes have changed since they last agreed. Without stamps, the user's is the one that counts. */
function changedIndexes(gitDir: string, layout: Layout) {
  const [usersThen, ownThen] = textAt(layout.stamps).split('\n');
  const [users, own] = stampsOf(gitDir, layout);
  return { usersChanged: users !== usersThen, ownChanged: ownThen !== undefined && own !== ownThen };
}

/** Puts a file in place by a rename, which follows no link that a worker has left there. No content removes it. */
function put({ common }: Layout, path: string, content: string | Buffer | undefined, time?: Date): void {
  // Replacing a file makes ext4 write it out at once, which is slow.
  if (content !== undefined && !time && readPlain(path)?.equals(Buffer.from(content))) return;
  if (content === undefined || lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) clearPath(path);
  if (content === undefined) return;
  const scratch = join(common, 'scratch');
  writeFileSync(scratch, content);
  if (time) utimesSync(scratch, time, time);
  renameSync(scratch, path);
}

/** Writes `.git` in place. A rename would detach the mount that keeps a running command from changing it. */
function pointAt(top: string, gitDir: string): void {
  const text = `gitdir: ${gitDir}\n`;
  const fd = openPlain(join(top, '.git'), constants.O_WRONLY);
  try {
    writeFileSync(fd, text);
    ftruncateSync(fd, Buffer.byteLength(text));
  } finally {
    closeSync(fd);
  }
}

function create({ gitDir }: BranchCheckout, layout: Layout, tip: string): void {
  const { common, own, objects } = layout;
  const shared = sharedGitDir(gitDir);
  const folders = ['refs', 'logs', 'lfs', 'info'].map((name) => join(own, name));
  for (const folder of [...folders, join(common, 'info'), join(objects, 'info'), dirname(layout.tip)]) {
    setAside(folder, (stats) => stats.isDirectory());
    mkdirSync(folder, { recursive: true });
  }
  const links = [
    ...['refs', 'logs', 'lfs', 'packed-refs'].map((name) => [join(own, name), join(common, name)] as const),
    ...['hooks', 'shallow', 'info/attributes'].map((name) => [join(shared, name), join(common, name)] as const),
    [join(common, 'heads'), join(own, 'refs', 'heads')] as const,
    [join(gitDir, 'info', 'sparse-checkout'), join(own, 'info', 'sparse-checkout')] as const,
  ];
  for (const [target, path] of links) {
    clearPath(path);
    symlinkSync(target, path);
  }
  const isSha256 = tip.length === 64;
  const config = [
    ...[join(shared, 'config'), join(gitDir, 'config.worktree')].map((path) => `[include]\npath = ${quoted(path)}`),
    `[core]\nrepositoryformatversion = ${isSha256 ? 1 : 0}\nbare = false\nsplitIndex = false`,
    ...(isSha256 ? ['[extensions]\nobjectformat = sha256'] : []),
    '[gc]\nauto = 0\n[maintenance]\nauto = false\n[rerere]\nenabled = false',
    // A signing key's agent is out of a confined command's reach. Delivery makes each commit again, and signs it.
    '[commit]\ngpgsign = false',
    // An agent runs git status unconfined, which must not enter a repository that the worker has made.
    '[diff]\nignoreSubmodules = dirty\n',
  ];
  writeFileSync(join(common, 'config'), config.join('\n'));
  writeFileSync(join(common, 'HEAD'), `${tip}\n`);
  writeFileSync(join(objects, 'info', 'alternates'), `${join(shared, 'objects')}\n`);
  put(layout, join(own, 'commondir'), '..\n');
  for (const folder of [own, common]) linkKeys(gitDir, folder);
}

/** The commit that the private repository has on the task's branch. */
function privateTip({ branch }: BranchCheckout, { tip, own }: Layout): string | undefined {
  const packed = () =>
    textAt(join(own, 'packed-refs'))
      .split('\n')
      .find((line) => line.endsWith(` refs/heads/${branch}`));
  return /^[0-9a-f]{40,64}\b/.exec(textAt(tip) || (packed() ?? ''))?.[0];
}

/** The last listing of refs, with the times of the folders that git changes when it moves a ref. */
let lastListing: { stamp: string; refs: string[] } | undefined;

/** The refs as lines of `packed-refs`, each after a mark for HEAD. Starting git would be a fifth of a command's cost. */
async function listRefs(checkout: Checkout): Promise<string[]> {
  const shared = sharedGitDir(checkout.gitDir);
  const below = (folder: string): string[] => [
    folder,
    ...readdirSync(folder, { withFileTypes: true }).flatMap((entry) =>
      entry.isDirectory() ? below(join(folder, entry.name)) : [],
    ),
  ];
  const stampNow = () => {
    const places = [
      join(checkout.gitDir, 'HEAD'),
      join(shared, 'packed-refs'),
      join(shared, 'reftable'),
      join(checkout.gitDir, 'reftable'),
      ...below(join(shared, 'refs')),
    ];
    const times = places.map((path) => lstatSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0);
    // A further change within the disk's tick would leave the times as they are.
    const tick = times.some((time) => time % 1000) ? 20 : 2000;
    return times.every((time) => time < Date.now() - tick) ? JSON.stringify([places, times]) : undefined;
  };
  const stamp = await Promise.resolve()
    .then(stampNow)
    .catch(() => undefined);
  if (stamp && lastListing?.stamp === stamp) return lastListing.refs;
  const listed = await gitIn(checkout)(['for-each-ref', '--format=%(HEAD)%(objectname) %(refname)'], {
    encoding: 'latin1',
  });
  // The user's stash is not the worker's to pop, and the refs of dispatch are none of its business.
  const refs = listed.split('\n').filter((line) => line && !/ refs\/(?:stash$|dispatch\/)/.test(line));
  lastListing = stamp ? { stamp, refs } : undefined;
  return refs;
}

/** Whether git has work under way in the private repository that a later command must find again. */
export function hasUnfinishedWork(checkout: BranchCheckout): boolean {
  const { own } = layoutOf(checkout);
  return ['refs/stash', 'rebase-merge', 'rebase-apply', 'CHERRY_PICK_HEAD'].some((name) => existsSync(join(own, name)));
}

export const privateGitDir = (checkout: BranchCheckout): string => layoutOf(checkout).own;

/** What only the private repository holds, and so would go with the worktree, and the command that shows it. */
export function strandedWork(checkout: BranchCheckout): { what: string; command: string } | undefined {
  const { common, own, tip } = layoutOf(checkout);
  if (!existsSync(join(own, 'HEAD'))) return undefined;
  const branches = [join(common, 'heads'), dirname(tip)].flatMap((folder) =>
    listFolder(folder).map((name) => join(folder, name)),
  );
  const kinds = {
    'a stash': existsSync(join(own, 'refs', 'stash')),
    'another branch': branches.some((path) => path !== tip && path !== dirname(tip) && !path.endsWith('.lock')),
    'a tag': listFolder(join(own, 'refs', 'tags')).length > 0,
    [`a HEAD that is not on ${checkout.branch}`]: textAt(join(own, 'HEAD')) !== `ref: refs/heads/${checkout.branch}`,
  };
  const what = Object.keys(kinds)
    .filter((kind) => kinds[kind])
    .join(' and ');
  return what ? { what, command: `git --git-dir ${shellWord(own)} log --all --oneline --decorate` } : undefined;
}

/**
 * Turns the worktree over to its private repository. False where the worktree is not on the task's branch, and so
 * stays as it is. git is told to ignore the folders `ignored`, so that `git clean` leaves them alone.
 */
export async function enterPrivateRepository(checkout: BranchCheckout, ignored: readonly string[]): Promise<boolean> {
  await leavePrivateRepository(checkout);
  const { top, gitDir, branch } = checkout;
  const layout = layoutOf(checkout);
  const { own } = layout;
  const refs = await listRefs(checkout);
  const tip = refs
    .find((line) => line.startsWith('*') && line.endsWith(` refs/heads/${branch}`))
    ?.slice(1)
    .split(' ')[0];
  if (!tip) return false;
  // The private repository names the user's by its path, which a move of the project changes.
  const isAimed = textAt(join(layout.objects, 'info', 'alternates')) === join(sharedGitDir(gitDir), 'objects');
  if (!existsSync(layout.base) || !isAimed) create(checkout, layout, tip);
  // No command is running, so a lock is one that a killed command left.
  for (const path of [layout.tip, ...['index', 'HEAD', 'packed-refs'].map((name) => join(own, name))])
    clearPath(`${path}.lock`);
  const excluded = ignored.filter((path) => isInside(top, path)).map((path) => `/${literally(relative(top, path))}/`);
  // A large file of the user's would otherwise go into the repository with the worker's `git add -A`.
  const copied = (checkout.copied ?? []).filter((path) => !path.includes('\n')).map((path) => `/${literally(path)}`);
  const usersExcludes = textAt(join(sharedGitDir(gitDir), 'info', 'exclude'));
  put(layout, join(layout.common, 'info', 'exclude'), [usersExcludes, ...excluded, ...copied, ''].join('\n'));
  if (privateTip(checkout, layout) !== tip) put(layout, join(own, 'HEAD'), `ref: refs/heads/${branch}\n`);
  put(layout, layout.tip, `${tip}\n`);
  put(layout, layout.base, tip);
  put(layout, join(own, 'packed-refs'), Buffer.from(refs.map((line) => `${line.slice(1)}\n`).join(''), 'latin1'));
  const { usersChanged, ownChanged } = changedIndexes(gitDir, layout);
  // A private index that could not be carried back is the newer of the two.
  if (usersChanged && !ownChanged) {
    const parts = listFolder(gitDir).filter((name) => name === 'index' || name.startsWith('sharedindex.'));
    // git trusts an entry's recorded size and time only where the index is newer than the file.
    for (const name of parts)
      put(layout, join(own, name), readPlain(join(gitDir, name)), lstatSync(join(gitDir, name)).mtime);
    put(layout, layout.stamps, stampsOf(gitDir, layout).join('\n'));
  }
  for (const name of MERGE_FILES) put(layout, join(own, name), readPlain(join(gitDir, name)));
  pointAt(top, own);
  return true;
}

const pathOfEntry = (entry: string) => entry.slice(entry.indexOf('\t') + 1);
const isGitlink = (entry: string) => entry.startsWith('160000 ');
const objectOf = (entry: string) => entry.split(' ')[1] ?? '';

/** The lines for `git update-index --index-info` that make the user's index say what the private one does. */
async function indexChanges(checkout: BranchCheckout, layout: Layout, noObject: string) {
  const copy = join(layout.common, 'index-copy');
  put(layout, copy, readPlain(join(layout.own, 'index')));
  const set = { GIT_OBJECT_DIRECTORY: layout.objects };
  const list = async (run: GitIn) =>
    new Set(nulList(await run(['ls-files', '--stage', '-z'], { set, encoding: 'latin1' })));
  const [before, after] = await Promise.all([list(gitIn(checkout)), list(gitIn(checkout, copy))]);
  const differing = [...before]
    .filter((entry) => !after.has(entry))
    .concat([...after].filter((entry) => !before.has(entry)));
  const paths = new Set(differing.map(pathOfEntry));
  // A new submodule is left out: git status would enter it, and obey the config that the worker gave it.
  const submodules = new Set([...before].filter(isGitlink).map(pathOfEntry));
  const added = [...after].filter(
    (entry) => paths.has(pathOfEntry(entry)) && (!isGitlink(entry) || submodules.has(pathOfEntry(entry))),
  );
  return {
    lines: [...[...paths].map((path) => `0 ${noObject}\t${path}`), ...added],
    blobs: added.filter((entry) => !isGitlink(entry)).map(objectOf),
  };
}

/** Copies what `wanted` needs into the user's store. Each object is named anew from its content. */
async function importObjects(run: GitIn, { objects }: Layout, wanted: readonly string[], base: string): Promise<void> {
  const input = `${wanted.join('\n')}\n`;
  const options = { input: `${input}^${base}\n`, set: { GIT_OBJECT_DIRECTORY: objects }, encoding: 'latin1' } as const;
  const pack = await run(['pack-objects', '--quiet', '--stdout', '--revs', '--local'], options);
  await run(['unpack-objects', '-q', '--strict'], { input: Buffer.from(pack, 'latin1') });
  if (/ missing$/m.test(await run(['cat-file', '--batch-check'], { input }))) {
    throw new DispatchError('storage_error', 'An object is not what its name says.', 'Commit again.');
  }
}

/** Copies what Git LFS has stored for the worker's commits, where it is what its name says. */
async function importLargeFiles({ gitDir }: BranchCheckout, { own }: Layout): Promise<void> {
  const [from, to] = [join(own, 'lfs', 'objects'), join(sharedGitDir(gitDir), 'lfs', 'objects')];
  const below = (folder: string) =>
    lstatSync(join(from, folder), { throwIfNoEntry: false })?.isDirectory()
      ? listFolder(join(from, folder)).map((name) => join(folder, name))
      : [];
  for (const path of below('').flatMap(below).flatMap(below)) {
    if (existsSync(join(to, path)) || !lstatSync(join(from, path)).isFile()) continue;
    const partial = join(to, `${path}.partial`);
    mkdirSync(dirname(partial), { recursive: true });
    await copyFile(join(from, path), partial, constants.COPYFILE_FICLONE);
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(partial)) hash.update(chunk);
    if (hash.digest('hex') === basename(path)) renameSync(partial, join(to, path));
    else rmSync(partial);
  }
}

/** An editor's git holds the index's lock for a moment, and git does not wait for that one. */
async function updateIndex(run: GitIn, gitDir: string, lines: readonly string[]): Promise<void> {
  for (
    const deadline = Date.now() + LOCK_PATIENCE_MS;
    existsSync(join(gitDir, 'index.lock')) && Date.now() < deadline;
  )
    await sleep(50);
  await run(['update-index', '-z', '--index-info'], { input: Buffer.from(`${lines.join('\0')}\0`, 'latin1') });
}

const failure = (what: string, error: unknown) =>
  new DispatchError(
    'storage_error',
    `The worker's files are whole, but ${what}: ${messageOf(error)}`,
    'Mend what git reports.',
  );

/** Gives the user's repository the worker's commits and staged changes. */
export async function carryBack(checkout: BranchCheckout): Promise<void> {
  const { gitDir, branch } = checkout;
  const [layout, run] = [layoutOf(checkout), gitIn(checkout)];
  const base = textAt(layout.base);
  const tip = privateTip(checkout, layout) ?? base;
  const [, ownStamp] = stampsOf(gitDir, layout);
  const { ownChanged } = changedIndexes(gitDir, layout);
  let lines: string[] = [];
  try {
    const changes = ownChanged ? await indexChanges(checkout, layout, '0'.repeat(base.length)) : { lines, blobs: [] };
    lines = changes.lines;
    const wanted = tip === base ? changes.blobs : [tip, ...changes.blobs];
    if (wanted.length)
      await Promise.all([importObjects(run, layout, wanted, base), importLargeFiles(checkout, layout)]);
    // The branch is already there if an earlier try was killed just after moving it.
    if (tip !== base && (await run(['rev-parse', `refs/heads/${branch}`])).trim() !== tip) {
      await run(['update-ref', '-m', 'commit in the sandbox', `refs/heads/${branch}`, tip, base]);
    }
  } catch (error) {
    // The next command starts again from the user's branch and index.
    clearPath(layout.stamps);
    throw failure(`its work up to ${tip} did not reach ${branch}`, error);
  }
  if (tip !== base) put(layout, layout.base, tip);
  if (lines.length) {
    await updateIndex(run, gitDir, lines).catch((error) => {
      throw failure("the worktree's index is behind until the worker's next command", error);
    });
  }
  if (ownChanged) put(layout, layout.stamps, [stampOf(join(gitDir, 'index')), ownStamp].join('\n'));
  for (const name of MERGE_FILES) put(layout, join(gitDir, name), readPlain(join(layout.own, name)));
}

/** Carries the worker's work back, and returns the worktree to the user's repository. */
export async function leavePrivateRepository(checkout: BranchCheckout): Promise<void> {
  if (textAt(join(checkout.top, '.git')) !== `gitdir: ${layoutOf(checkout).own}`) return;
  try {
    await carryBack(checkout);
  } finally {
    pointAt(checkout.top, checkout.gitDir);
  }
}
