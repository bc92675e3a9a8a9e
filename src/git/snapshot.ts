// Records a working tree as a tree or a commit, whatever its index and its settings would hide.

import { join } from 'node:path';
import { ask, type Checkout, type GitIn, gitIn, headOf, nulInput, nulList, withIndex } from './checkout.ts';
import { Disk, forEachFile, isBlob } from './disk.ts';

/** Names are taken as they are spelled. A task's worktree lies in the user's home, where a file's mode always counts. */
const exactly = ({ copied }: Checkout) => [
  'core.ignorecase=false',
  'core.sparseCheckout=false',
  ...(copied ? ['core.fileMode=true'] : []),
];

async function updateIndex(checkout: Checkout, run: GitIn, flags: string[], paths: readonly string[]): Promise<void> {
  if (paths.length)
    await run(['update-index', ...flags, '-z', '--stdin'], { input: nulInput(paths), config: exactly(checkout) });
}

async function filesAmong(disk: Disk, paths: readonly string[]): Promise<Set<string>> {
  const found = new Set<string>();
  await forEachFile(paths, async (path) => (await disk.hasFile(path)) && found.add(path));
  return found;
}

/** The tree `base`, with these paths as the disk has them, ignored or not. */
export function withDiskVersions(checkout: Checkout, base: string, paths: readonly string[]): Promise<string> {
  return withIndex(checkout, 'empty', async (run) => {
    const [present] = await Promise.all([filesAmong(new Disk(checkout.top), paths), run(['read-tree', base])]);
    await updateIndex(
      checkout,
      run,
      ['--force-remove'],
      paths.filter((path) => !present.has(path)),
    );
    await updateIndex(checkout, run, ['--add', '--replace'], [...present]);
    return (await run(['write-tree'])).trim();
  });
}

/** What git does not track or ignore. A repository inside this one is listed with a closing slash. */
export const untrackedPaths = async (run: GitIn, config?: string[]): Promise<string[]> =>
  nulList(await run(['ls-files', '--others', '--exclude-standard', '-z'], { config }));

/** The paths that git was told not to look at, by the flag of `update-index` that did so. */
export async function flaggedPaths(run: GitIn): Promise<Record<'assume-unchanged' | 'skip-worktree', string[]>> {
  // In a sparse checkout git would list a file that is on disk without its flag.
  const listing = await run(['ls-files', '-v', '-z'], { config: ['core.sparseCheckout=false'] });
  const tagged = (tags: RegExp) => [...listing.matchAll(tags)].map(([, path = '']) => path);
  return { 'assume-unchanged': tagged(/(?:^|\0)[hs] ([^\0]+)/g), 'skip-worktree': tagged(/(?:^|\0)[Ss] ([^\0]+)/g) };
}

/** The files on disk whose changes `git status` does not show. */
export async function hiddenFiles(checkout: Checkout): Promise<string[]> {
  return [...(await filesAmong(new Disk(checkout.top), Object.values(await flaggedPaths(gitIn(checkout))).flat()))];
}

/** Takes those flags off. A sparse checkout's absent files keep theirs. */
async function unflag(checkout: Checkout, run: GitIn, disk: Disk): Promise<void> {
  const flagged = await flaggedPaths(run);
  await updateIndex(checkout, run, ['--no-assume-unchanged'], flagged['assume-unchanged']);
  await updateIndex(checkout, run, ['--no-skip-worktree'], [...(await filesAmong(disk, flagged['skip-worktree']))]);
}

/** On a disk that ignores case, git sees no change in a name's case. This gives the old and the new names. */
async function recased(checkout: Checkout, run: GitIn, disk: Disk): Promise<{ from: string[]; to: string[] }> {
  if ((await ask(checkout, 'config', '--type=bool', 'core.ignorecase')) !== 'true') return { from: [], to: [] };
  const others = await untrackedPaths(run, exactly(checkout));
  const folded = new Set(others.map((path) => path.toLowerCase()));
  const twins = nulList(await run(['ls-files', '-z'])).filter((path) => folded.has(path.toLowerCase()));
  const [present, tracked] = [await filesAmong(disk, twins), new Set(twins.map((path) => path.toLowerCase()))];
  return {
    from: twins.filter((path) => !present.has(path)),
    to: others.filter((path) => tracked.has(path.toLowerCase())),
  };
}

/** HEAD's commit and branch, if the working tree has exactly that commit's files. This costs a third of a snapshot. */
export async function cleanHead(checkout: Checkout): Promise<{ commit: string; branch?: string } | undefined> {
  const run = gitIn(checkout);
  const flags = [
    '--porcelain=v2',
    '--branch',
    '--no-ahead-behind',
    '--no-renames',
    '--untracked-files=normal',
    '--ignore-submodules=dirty',
  ];
  const [status, hidden] = await Promise.all([run(['status', ...flags]), hiddenFiles(checkout)]);
  const [commit, branch] = [/^# branch\.oid (\w+)$/m, /^# branch\.head (?!\(detached\))(.+)$/m].map(
    (line) => line.exec(status)?.[1],
  );
  return commit && !/^[^#\n]/m.test(status) && !hidden.length ? { commit, branch } : undefined;
}

interface SnapshotOptions {
  /** A file of this commit that has only become ignored stays in the tree, so that it does not count as deleted. */
  earlier?: string;
  /** Chooses the untracked files that stay out of the tree. */
  leaveOut?(untracked: readonly string[]): Promise<readonly string[]>;
}

/** The tree of all that is in a working tree now, uncommitted and untracked files included. */
export function snapshot(checkout: Checkout, { earlier, leaveOut }: SnapshotOptions = {}): Promise<string> {
  return withIndex(checkout, 'copy', async (run) => {
    const disk = new Disk(checkout.top);
    async function changedEntries() {
      await unflag(checkout, run, disk);
      // `git add` would enter a submodule to see whether it is dirty, and obey the config that a worker gave it.
      const listing = await run(['diff-files', '--ignore-submodules=dirty', '--raw', '-z'], {
        config: exactly(checkout),
      });
      const found: { isGone: boolean; path: string }[] = [];
      const rows = [...listing.matchAll(/:(\d+) (\d+) (\w+) \w+ (\w)\0([^\0]+)\0/g)];
      await forEachFile(rows, async ([, oldMode, newMode, blob = '', status, path = '']) => {
        const isSame = status === 'M' && oldMode === newMode && (await isBlob(join(checkout.top, path), blob));
        if (!isSame) found.push({ isGone: status === 'D', path });
      });
      return found;
    }
    const [changed, others, renamed] = await Promise.all([
      changedEntries(),
      untrackedPaths(run),
      recased(checkout, run, disk),
    ]);
    const untracked = others.filter((path) => !path.endsWith('/'));
    const gone = [
      ...changed.flatMap(({ isGone, path }) => (isGone ? path : [])),
      ...renamed.from,
      ...(checkout.copied ?? []),
    ];
    const unwanted = new Set([...gone, ...((await leaveOut?.(untracked)) ?? [])]);
    const add = (paths: string[]) => updateIndex(checkout, run, ['--add', '--remove', '--replace'], paths);
    await updateIndex(checkout, run, ['--force-remove'], gone);
    await add([...changed.map(({ path }) => path), ...untracked, ...renamed.to].filter((path) => !unwanted.has(path)));
    if (earlier) {
      const lost = nulList(
        await run(['diff-index', '--cached', '--diff-filter=D', '--name-only', '-z', earlier, '--']),
      );
      await add([...(await filesAmong(disk, lost))]);
    }
    return (await run(['write-tree'])).trim();
  });
}

export const OWN_EMAIL = 'dispatch@localhost';

const AUTHOR = {
  GIT_AUTHOR_NAME: 'dispatch',
  GIT_AUTHOR_EMAIL: OWN_EMAIL,
  GIT_COMMITTER_NAME: 'dispatch',
  GIT_COMMITTER_EMAIL: OWN_EMAIL,
};

/** The message of a commit that holds the user's uncommitted files. Stored tasks have it, so it never changes. */
export const UNCOMMITTED = 'Uncommitted work at the start of a task';

/** A commit in the name of dispatch. No ref moves. */
export async function commitTree(
  checkout: Checkout,
  tree: string,
  message: string,
  parents: (string | undefined)[],
): Promise<string> {
  const flags = [...new Set(parents)].flatMap((parent) => (parent ? ['-p', parent] : []));
  return (
    await gitIn(checkout)(['commit-tree', '--no-gpg-sign', ...flags, tree], { set: AUTHOR, input: `${message}\n` })
  ).trim();
}

/** A commit of the tree on top of HEAD, or HEAD itself where that has the same tree. No ref moves. */
export async function commitOf(checkout: Checkout, tree: string, message: string): Promise<string> {
  const [head, headTree] = await Promise.all([
    headOf(checkout),
    ask(checkout, 'rev-parse', '--quiet', '--verify', 'HEAD^{tree}'),
  ]);
  return head && headTree === tree ? head : commitTree(checkout, tree, message, [head]);
}

/** The user's own commit under one that holds their uncommitted files. There is none before their first commit. */
export async function withoutUncommitted(checkout: Checkout, commit: string): Promise<string | undefined> {
  const [, email, subject, parent] = (
    await ask(checkout, 'rev-list', '-1', '--format=%ae%n%s%n%P', commit, '--')
  ).split('\n');
  if (email !== OWN_EMAIL || subject !== UNCOMMITTED) return commit;
  return parent ? withoutUncommitted(checkout, parent) : undefined;
}
