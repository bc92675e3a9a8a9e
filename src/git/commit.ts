// Makes commits as the user would: with their identity, their hooks and their signature.
//
// `git commit` runs in a scratch repository that shares the user's objects and settings and has its own branches, index
// and files. So a hook sees the branch's name and exactly the files of the commit, and a refusal changes nothing.

import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { oneLine } from '../core/text.ts';
import { readPlain, removeTree } from '../system/files.ts';
import { entryAt, isFolder } from '../system/paths.ts';
import { ask, type Checkout, gitIn, nulList, quoted, sharedGitDir } from './checkout.ts';
import { type Outcome, runUnattended } from './unattended.ts';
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
  /** The task's worktree, whose ignored files a hook may use. */
  lender: Checkout;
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

async function makeScratch(user: Checkout, job: CommitJob, lent: readonly string[]): Promise<Checkout> {
  const { gitDir, top, parent, branch, steps } = job;
  const shared = sharedGitDir(user.gitDir);
  const isSha256 = steps[0]?.tree.length === 64;
  for (const folder of [join(gitDir, 'refs'), join(gitDir, 'info'), top]) mkdirSync(folder, { recursive: true });
  // A rule such as `node_modules/` does not match the link that stands in for that folder.
  const links = lent.map((path) => `/${path.replace(/[\\*?[ ]/g, '\\$&')}`);
  const excluded = [readPlain(join(shared, 'info', 'exclude'))?.toString() ?? '', ...links];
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

/**
 * The ignored files and folders that a hook may need to run linters and tests, each with its original: those of the
 * task's worktree, and the user's dependencies where that has none.
 */
async function filesToLend(user: Checkout, lender: Checkout): Promise<Map<string, string>> {
  const list = async (...args: string[]) => nulList(await gitIn(lender)(['ls-files', '-z', ...args]));
  const packages = ['.', ...(await list('--', ':(glob)*/**/package.json')).map(dirname)];
  const dependencies = packages.flatMap((folder) => DEPENDENCIES.map((name) => join(folder, name)));
  const ignored = await list('--others', '--ignored', '--exclude-standard', '--directory');
  const lent = new Map<string, string>();
  for (const path of dependencies) {
    const original = [lender.top, user.top].map((top) => join(top, path)).find(isFolder);
    if (original) lent.set(path, original);
  }
  for (const path of ignored.map((each) => each.replace(/\/$/, ''))) {
    if (!lent.has(path) && !path.includes('\n')) lent.set(path, join(lender.top, path));
  }
  return lent;
}

/** Links files into the scratch checkout. A path whose folder the commit lacks is left out. */
function lend({ top }: Checkout, lent: ReadonlyMap<string, string>): void {
  for (const [path, original] of lent) {
    const hasPlace = (dirname(path) === '.' || entryAt(top, dirname(path)) === 'folder') && !entryAt(top, path);
    if (hasPlace && existsSync(original)) symlinkSync(original, join(top, path));
  }
}

function refusal({ output, timedOut }: Outcome, { steps, limitSeconds }: CommitJob, step: CommitStep): DispatchError {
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
  if (step !== steps.at(-1)) {
    // No later turn of the worker's changes a commit that it has made.
    const which = `the worker's earlier commit "${oneLine(step.message, 80)}"`;
    const hint = 'Give a message, which makes the whole change one commit, so that the hook sees only the final files.';
    return new DispatchError(
      'verify_failed',
      `Nothing was committed, since a git hook refused ${which}: ${output}`,
      hint,
    );
  }
  const hint =
    'If it objects to the message, give another as message. If to the work, have the worker mend it with resume, and try again. If it runs only in your checkout, use apply and commit there.';
  return new DispatchError('verify_failed', `Nothing was committed, since a git hook refused: ${output}`, hint);
}

/** Makes a commit of each step, and gives the last. No ref of the user's moves. */
export async function makeCommits(user: Checkout, job: CommitJob): Promise<string> {
  const [hooks, settings] = await Promise.all([hooksFolder(user), ownSettings(user)]);
  const hasHooks = COMMIT_HOOKS.some((name) => existsSync(join(hooks, name)));
  await removeTree(job.top);
  try {
    const lent = hasHooks ? await filesToLend(user, job.lender) : new Map<string, string>();
    const scratch = await makeScratch(user, job, [...lent.keys()]);
    for (const step of job.steps) {
      const { tree, message, merges } = step;
      await gitIn(scratch)(['read-tree', '--reset', ...(hasHooks ? ['-u', '--no-recurse-submodules'] : []), tree]);
      lend(scratch, lent);
      if (merges) writeFileSync(join(job.gitDir, 'MERGE_HEAD'), `${merges}\n`);
      const flags = ['--quiet', '--allow-empty', '--cleanup=whitespace', '--file=-'];
      const args = [...settings, '-c', `core.hooksPath=${hooks}`, 'commit', ...flags];
      const made = await runUnattended(scratch, 'git', args, { input: message, limitMs: job.limitSeconds * 1000 });
      if (made.exitCode !== 0) throw refusal(made, job, step);
    }
    return await ask(scratch, 'rev-parse', 'HEAD');
  } finally {
    await removeTree(job.top);
    await removeTree(job.gitDir);
  }
}
