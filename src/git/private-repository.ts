// Lets a confined command commit in a task's worktree, with no write access to the user's repository.
//
// A commit writes to the shared object store, and locks its branch in a folder that other tasks' branches share. A
// sandbox that allowed both would let a worker delete the user's history. So while a command runs, the worktree's
// `.git` names a private repository that borrows the user's objects. Afterwards the task's branch and index are
// carried back, and git checks them as it would a fetch.

import {
  closeSync,
  constants,
  existsSync,
  ftruncateSync,
  lstatSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { clearPath, listFolder, openPlain, readPlain } from '../system/files.ts';
import { type Checkout, type GitIn, gitIn, nulList } from './snapshot.ts';

/** A task's worktree, and the one branch that its worker may move. */
export interface BranchCheckout extends Checkout {
  branch: string;
}

/** The state of a merge under way, which is plain data and so may pass in both directions. */
const MERGE_FILES = ['MERGE_HEAD', 'MERGE_MODE', 'MERGE_MSG'];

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

/** Whether the worker has left changes in `git stash`, which only the private repository holds. */
export const hasPrivateStash = (checkout: BranchCheckout): boolean =>
  existsSync(join(layoutOf(checkout).own, 'refs', 'stash'));

const sharedFolder = (gitDir: string) => dirname(dirname(gitDir));
const textAt = (path: string) => readPlain(path)?.toString('utf8').trim() ?? '';
const quoted = (path: string) => `"${path.replace(/["\\]/g, '\\$&')}"`;

function stampOf(path: string): string {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`;
}

const stampsOf = (gitDir: string, { own }: Layout) => [gitDir, own].map((at) => stampOf(join(at, 'index')));

/** Puts a file in place by a rename, which follows no link that a worker has left there. No content removes it. */
function put({ common }: Layout, path: string, content: string | Buffer | undefined, time?: Date): void {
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
  const shared = sharedFolder(gitDir);
  const folders = ['refs', 'logs', 'lfs', 'info'].map((name) => join(own, name));
  for (const folder of [...folders, join(common, 'info'), join(objects, 'info'), dirname(layout.tip)]) {
    mkdirSync(folder, { recursive: true });
  }
  const links = [
    ...['refs', 'logs', 'lfs', 'packed-refs'].map((name) => [join(own, name), join(common, name)] as const),
    ...['hooks', 'shallow', 'info/attributes'].map((name) => [join(shared, name), join(common, name)] as const),
    [join(common, 'heads'), join(own, 'refs', 'heads')] as const,
    [join(gitDir, 'info', 'sparse-checkout'), join(own, 'info', 'sparse-checkout')] as const,
  ];
  for (const [target, path] of links) {
    rmSync(path, { force: true });
    symlinkSync(target, path);
  }
  const isSha256 = tip.length === 64;
  const config = [
    ...[join(shared, 'config'), join(gitDir, 'config.worktree')].map((path) => `[include]\npath = ${quoted(path)}`),
    `[core]\nrepositoryformatversion = ${isSha256 ? 1 : 0}\nbare = false\nsplitIndex = false`,
    ...(isSha256 ? ['[extensions]\nobjectformat = sha256'] : []),
    '[gc]\nauto = 0\n[maintenance]\nauto = false\n[rerere]\nenabled = false',
    // An agent runs git status unconfined, which must not enter a repository that the worker has made.
    '[diff]\nignoreSubmodules = dirty\n',
  ];
  writeFileSync(join(common, 'config'), config.join('\n'));
  writeFileSync(join(common, 'HEAD'), `${tip}\n`);
  writeFileSync(join(objects, 'info', 'alternates'), `${join(shared, 'objects')}\n`);
  writeFileSync(join(own, 'commondir'), '..\n');
}

/** The commit that the private repository has on the task's branch. */
function privateTip({ branch }: BranchCheckout, { tip, own }: Layout): string | undefined {
  const packed = () =>
    textAt(join(own, 'packed-refs'))
      .split('\n')
      .find((line) => line.endsWith(` refs/heads/${branch}`));
  return /^[0-9a-f]{40,64}\b/.exec(textAt(tip) || (packed() ?? ''))?.[0];
}

/**
 * Turns the worktree over to its private repository. False where the worktree is not on the task's branch, and so
 * stays as it is. git is told to ignore `excluded`, which are patterns, so that `git clean` leaves them alone.
 */
export async function enterPrivateRepository(checkout: BranchCheckout, excluded: readonly string[]): Promise<boolean> {
  await leavePrivateRepository(checkout);
  const { top, gitDir, branch } = checkout;
  const layout = layoutOf(checkout);
  const { own } = layout;
  const listed = await gitIn(checkout)(['for-each-ref', '--format=%(HEAD)%(objectname) %(refname)'], {
    encoding: 'latin1',
  });
  const refs = listed.split('\n').filter((line) => line && !line.endsWith(' refs/stash'));
  const tip = refs
    .find((line) => line.startsWith('*') && line.endsWith(` refs/heads/${branch}`))
    ?.slice(1)
    .split(' ')[0];
  if (!tip) return false;
  if (!existsSync(layout.base)) create(checkout, layout, tip);
  const usersExcludes = textAt(join(sharedFolder(gitDir), 'info', 'exclude'));
  put(layout, join(layout.common, 'info', 'exclude'), [usersExcludes, ...excluded, ''].join('\n'));
  if (privateTip(checkout, layout) !== tip) put(layout, join(own, 'HEAD'), `ref: refs/heads/${branch}\n`);
  put(layout, layout.tip, `${tip}\n`);
  put(layout, layout.base, tip);
  put(layout, join(own, 'packed-refs'), Buffer.from(refs.map((line) => `${line.slice(1)}\n`).join(''), 'latin1'));
  if (textAt(layout.stamps) !== stampsOf(gitDir, layout).join('\n')) {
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

async function carryBack(checkout: BranchCheckout, layout: Layout): Promise<void> {
  const { gitDir, branch } = checkout;
  const run = gitIn(checkout);
  const base = textAt(layout.base);
  const tip = privateTip(checkout, layout) ?? base;
  const [usersStamp, ownStamp] = textAt(layout.stamps).split('\n');
  const [usersNow, ownNow] = stampsOf(gitDir, layout);
  const { lines = [], blobs = [] } =
    ownNow === ownStamp ? {} : await indexChanges(checkout, layout, '0'.repeat(base.length));
  const wanted = tip === base ? blobs : [tip, ...blobs];
  if (wanted.length) await importObjects(run, layout, wanted, base);
  if (tip !== base) {
    // The branch is where it should be if an earlier try was killed after this step.
    const isThere = (await run(['rev-parse', `refs/heads/${branch}`])).trim() === tip;
    if (!isThere) await run(['update-ref', '-m', 'commit in the sandbox', `refs/heads/${branch}`, tip, base]);
    put(layout, layout.base, tip);
  }
  if (lines.length)
    await run(['update-index', '-z', '--index-info'], { input: Buffer.from(`${lines.join('\0')}\0`, 'latin1') });
  if (ownNow !== ownStamp || usersNow === usersStamp) put(layout, layout.stamps, stampsOf(gitDir, layout).join('\n'));
  for (const name of MERGE_FILES) put(layout, join(gitDir, name), readPlain(join(layout.own, name)));
}

/** Carries the worker's commits and staged changes back, and returns the worktree to the user's repository. */
export async function leavePrivateRepository(checkout: BranchCheckout): Promise<void> {
  const layout = layoutOf(checkout);
  if (textAt(join(checkout.top, '.git')) !== `gitdir: ${layout.own}`) return;
  try {
    await carryBack(checkout, layout);
  } finally {
    pointAt(checkout.top, checkout.gitDir);
  }
}
