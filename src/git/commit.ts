// Makes commits as the user would: with their identity, their hooks and their signature.
//
// `git commit` runs in a scratch repository that shares the user's objects and settings and has its own branches, index
// and files. So a hook sees the branch's name and exactly the files of the commit, and a refusal changes nothing.

import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { readPlain, removeTree } from '../system/files.ts';
import { isFolder } from '../system/paths.ts';
import { ask, type Checkout, gitIn, nulList, quoted, sharedGitDir } from './checkout.ts';
import { runUnattended } from './unattended.ts';
import { linkKeys } from './worktree.ts';

export interface CommitStep {
  tree: string;
  message: string;
  /** A second parent. */
  merges?: string;
}

export interface CommitJob {
  parent?: string;
  /** The branch that hooks see, if any. */
  branch?: string;
  steps: readonly CommitStep[];
  /** Where the scratch repository and its files may be made. Both are removed afterwards. */
  gitDir: string;
  top: string;
  /** The working trees whose installed dependencies a hook may use, the better one first. */
  lenders: readonly string[];
  limitSeconds: number;
}

const COMMIT_HOOKS = ['pre-commit', 'prepare-commit-msg', 'commit-msg', 'post-commit'];
const DEPENDENCIES = ['node_modules', '.venv', 'venv'];

/** The settings that say who commits and how, as they are in the user's checkout. An `includeIf` may hold only there. */
async function ownSettings(user: Checkout): Promise<string[]> {
  const listing = await gitIn(user)(['config', '-z', '--get-regexp', '^(user|author|committer|gpg|commit)\\.'], {
    accept: [1],
  });
  return nulList(listing).flatMap((entry) => ['-c', entry.replace('\n', '=')]);
}

async function hooksFolder(user: Checkout): Promise<string> {
  const { stdout } = await runUnattended(user, 'git', ['rev-parse', '--git-path', 'hooks']);
  return resolve(user.top, stdout.trim());
}

async function makeScratch(user: Checkout, { gitDir, top, parent, branch, steps }: CommitJob): Promise<Checkout> {
  const shared = sharedGitDir(user.gitDir);
  const isSha256 = steps[0]?.tree.length === 64;
  for (const folder of [join(gitDir, 'refs'), join(gitDir, 'info'), top]) mkdirSync(folder, { recursive: true });
  // A rule such as `node_modules/` does not match the link that stands in for that folder.
  const excluded = [readPlain(join(shared, 'info', 'exclude'))?.toString() ?? '', ...DEPENDENCIES];
  writeFileSync(join(gitDir, 'info', 'exclude'), `${excluded.join('\n')}\n`);
  for (const name of ['objects', 'info/attributes', 'lfs', 'shallow']) {
    if (existsSync(join(shared, name))) symlinkSync(join(shared, name), join(gitDir, name));
  }
  linkKeys(user.gitDir, gitDir);
  const config = [
    ...[join(shared, 'config'), join(user.gitDir, 'config.worktree')].map(
      (path) => `[include]\npath = ${quoted(path)}`,
    ),
    `[core]\nrepositoryformatversion = ${isSha256 ? 1 : 0}\nbare = false\nsparseCheckout = false\nsplitIndex = false\nfsmonitor = false`,
    ...(isSha256 ? ['[extensions]\nobjectformat = sha256'] : []),
    // A collection of garbage here would go by this repository's refs, and delete the user's objects.
    '[gc]\nauto = 0\n[maintenance]\nauto = false\n[extensions]\npreciousObjects = true\n',
  ];
  writeFileSync(join(gitDir, 'config'), config.join('\n'));
  const refs = await gitIn(user)([
    'for-each-ref',
    '--format=%(objectname) %(refname)',
    'refs/heads',
    'refs/remotes',
    'refs/tags',
  ]);
  writeFileSync(join(gitDir, 'packed-refs'), refs);
  writeFileSync(join(gitDir, 'HEAD'), branch ? `ref: refs/heads/${branch}\n` : `${parent}\n`);
  writeFileSync(join(top, '.git'), `gitdir: ${gitDir}\n`);
  const scratch = { top, gitDir, env: user.env };
  if (parent) await gitIn(scratch)(['update-ref', 'HEAD', parent]);
  return scratch;
}

/** Links the dependencies of each package, since hooks run linters and tests. */
async function lendDependencies(scratch: Checkout, lenders: readonly string[]): Promise<void> {
  const packages = nulList(await gitIn(scratch)(['ls-files', '-z', '--', ':(glob)*/**/package.json'])).map(dirname);
  for (const path of ['.', ...packages].flatMap((folder) => DEPENDENCIES.map((name) => join(folder, name)))) {
    const lent = lenders.map((lender) => join(lender, path)).find(isFolder);
    if (lent && !existsSync(join(scratch.top, path))) symlinkSync(lent, join(scratch.top, path));
  }
}

function refusal(output: string, timedOut: boolean, limitSeconds: number): DispatchError {
  if (timedOut) {
    const message = `Nothing was committed: git commit was stopped after ${limitSeconds} seconds. ${output}`;
    return new DispatchError('timeout', message.trim(), 'If a hook needs longer, raise verify_timeout_seconds.');
  }
  if (/Please tell me who you are|empty ident name|no (?:email|name) was given/.test(output)) {
    const hint = 'Run git config --global user.name NAME and git config --global user.email ADDRESS, and try again.';
    return new DispatchError('config_error', 'Nothing was committed: git does not know who you are.', hint);
  }
  if (/failed to write commit object/.test(output)) {
    const hint = 'Unlock your signing key in its agent, or mend what git reports, and try again.';
    return new DispatchError('config_error', `Nothing was committed: ${output}`, hint);
  }
  const hint =
    'If it objects to the message, give another as message. Otherwise have the worker mend it with resume, and try again.';
  return new DispatchError('verify_failed', `Nothing was committed, since a git hook refused: ${output}`, hint);
}

/** Makes a commit of each step, and gives the last. No ref of the user's moves. */
export async function makeCommits(user: Checkout, job: CommitJob): Promise<string> {
  const [hooks, settings] = await Promise.all([hooksFolder(user), ownSettings(user)]);
  const hasHooks = COMMIT_HOOKS.some((name) => existsSync(join(hooks, name)));
  await removeTree(job.top);
  try {
    const scratch = await makeScratch(user, job);
    for (const { tree, message, merges } of job.steps) {
      await gitIn(scratch)(['read-tree', '--reset', ...(hasHooks ? ['-u', '--no-recurse-submodules'] : []), tree]);
      if (hasHooks) await lendDependencies(scratch, job.lenders);
      if (merges) writeFileSync(join(job.gitDir, 'MERGE_HEAD'), `${merges}\n`);
      const flags = ['--quiet', '--allow-empty', '--cleanup=whitespace', '--file=-'];
      const args = [...settings, '-c', `core.hooksPath=${hooks}`, 'commit', ...flags];
      const made = await runUnattended(scratch, 'git', args, { input: message, limitMs: job.limitSeconds * 1000 });
      if (made.exitCode !== 0) throw refusal(made.output, made.timedOut, job.limitSeconds);
    }
    return await ask(scratch, 'rev-parse', 'HEAD');
  } finally {
    await removeTree(job.top);
    await removeTree(job.gitDir);
  }
}
