// Talks to a repository's remotes as its user does: with their hooks, credentials and settings.

import { DispatchError, type ErrorCode } from '../core/errors.ts';
import { type Checkout, gitIn, nulList } from './checkout.ts';
import { type Outcome, runUnattended } from './unattended.ts';

const FETCH_LIMIT_MS = 300_000;
/** A pre-push hook often runs the project's tests. */
const PUSH_LIMIT_MS = 900_000;

/** The error for a command that failed. `what` is what could not be done, such as "Pushing to origin". */
export function failure(what: string, { timedOut, output }: Outcome, code: ErrorCode, hint: string): DispatchError {
  if (!timedOut) return new DispatchError(code, `${what} failed: ${output}`, hint);
  const message = `${what} took too long, and was stopped. ${output}`.trim();
  return new DispatchError('timeout', message, 'Check the connection, and try again.', { retryable: true });
}

const NO_LOGIN =
  /Authentication failed|could not read (?:Username|Password)|Permission denied \(|Host key verification failed|error: 401/;
const NO_RIGHTS = /Permission to \S+ denied|error: 403/;

function transportFailure(what: string, remote: string, outcome: Outcome): DispatchError {
  if (NO_LOGIN.test(outcome.output)) {
    const hint = `Let git reach ${remote} without a prompt, with gh auth setup-git or an ssh agent, and try again.`;
    return failure(what, outcome, 'auth', hint);
  }
  if (NO_RIGHTS.test(outcome.output)) {
    const hint = 'Get write access, or make a fork with gh repo fork --remote and name it in remote.pushDefault.';
    return failure(what, outcome, 'permission_denied', hint);
  }
  return failure(what, outcome, 'invalid_state', `Check the connection and the URL of ${remote}, and try again.`);
}

export interface Remote {
  name: string;
  fetchUrl: string;
  /** Where a push goes. git allows several URLs, and pushes to all. */
  pushUrls: string[];
}

export async function remotesOf(user: Checkout): Promise<Remote[]> {
  const lines = async (...args: string[]) => (await gitIn(user)(['remote', ...args])).split('\n').filter(Boolean);
  const describe = async (name: string) => ({
    name,
    fetchUrl: (await lines('get-url', '--', name))[0] ?? '',
    pushUrls: await lines('get-url', '--push', '--all', '--', name),
  });
  return Promise.all((await lines()).map(describe));
}

/** The remote that git would push `branch` to. A branch without settings follows those of the current branch. */
export async function pushRemoteOf(user: Checkout, branch: string, remotes: readonly Remote[]): Promise<Remote> {
  const run = gitIn(user);
  const pattern = '^(branch\\..*\\.(push)?remote|remote\\.pushdefault)$';
  const entries = nulList(await run(['config', '-z', '--get-regexp', pattern], { accept: [1] }));
  const settings = new Map(entries.map((entry) => [entry.split('\n')[0], entry.split('\n')[1]]));
  const current = (await run(['branch', '--show-current'])).trim();
  const named = (name?: string) => remotes.find((remote) => remote.name === name);
  for (const key of [`branch.${branch}.pushremote`, `branch.${current}.pushremote`, 'remote.pushdefault']) {
    const remote = named(settings.get(key));
    if (remote) return remote;
    // gh pr checkout sets the URL of a contributor's fork on the current branch, which is no place for other branches.
    if (!settings.has(key) || (current !== branch && key === `branch.${current}.pushremote`)) continue;
    const hint = `Set it to a name that git remote lists, or run git config --unset ${key}.`;
    throw new DispatchError('config_error', `git's setting ${key} names no remote.`, hint);
  }
  const remote =
    named(settings.get(`branch.${branch}.remote`)) ??
    named(settings.get(`branch.${current}.remote`)) ??
    named('origin') ??
    (remotes.length === 1 ? remotes[0] : undefined);
  if (remote) return remote;
  if (!remotes.length) {
    const hint = 'Add one with git remote add origin URL, and try again.';
    throw new DispatchError('config_error', 'The repository has no remote to push to.', hint);
  }
  const message = `None of the remotes is set as the one to push to: ${remotes.map(({ name }) => name).join(', ')}.`;
  throw new DispatchError('config_error', message, 'Choose with git config remote.pushDefault NAME, and try again.');
}

/** Keeps later pushes of a branch on one remote, whichever branch the user has checked out by then. */
export async function rememberPushRemote(user: Checkout, branch: string, { name }: Remote): Promise<void> {
  // git exits with 4 or 255 where its config is read-only or locked, and the push stands all the same.
  await gitIn(user)(['config', '--replace-all', '--', `branch.${branch}.pushRemote`, name], { accept: [4, 255] });
}

export interface RemoteBranches {
  /** The remote's name or URL, as git takes it to fetch these branches. */
  source: string;
  defaultBranch?: string;
  /** The last commit of each branch that was asked for and exists. */
  tips: Map<string, string>;
}

/** Asks one URL of a remote for some of its branches. */
export async function listBranches(
  user: Checkout,
  remote: Remote,
  url: string,
  branches: readonly string[],
): Promise<RemoteBranches> {
  // By its name, a remote keeps settings of its own, such as its proxy.
  const source = url === remote.fetchUrl ? remote.name : url;
  const refs = branches.map((branch) => `refs/heads/${branch}`);
  const outcome = await runUnattended(user, 'git', ['ls-remote', '--symref', '--', source, 'HEAD', ...refs]);
  if (outcome.exitCode !== 0) throw transportFailure(`Reading the branches of ${remote.name}`, remote.name, outcome);
  const tips = [...outcome.stdout.matchAll(/^([0-9a-f]+)\trefs\/heads\/(.+)$/gm)];
  return {
    source,
    defaultBranch: /^ref: refs\/heads\/(.+)\tHEAD$/m.exec(outcome.stdout)?.[1],
    tips: new Map(tips.map(([, commit = '', branch = '']) => [branch, commit])),
  };
}

/** Fetches a listed branch into the object store, and gives its tip if that worked. No ref and no FETCH_HEAD changes. */
export async function fetchTip(user: Checkout, listed: RemoteBranches, branch: string): Promise<string | undefined> {
  const tip = listed.tips.get(branch);
  if (!tip) return undefined;
  const flags = ['--refmap=', '--no-tags', '--no-prune', '--no-recurse-submodules', '--no-write-fetch-head'];
  const args = ['fetch', '--quiet', '--no-auto-gc', ...flags, '--', listed.source, `refs/heads/${branch}`];
  if ((await runUnattended(user, 'git', args, { limitMs: FETCH_LIMIT_MS })).exitCode !== 0) return undefined;
  // The listed tip is missing if the branch was rewritten after it was listed.
  return (
    (await gitIn(user)(['rev-parse', '--quiet', '--verify', `${tip}^{commit}`], { accept: [1] })).trim() || undefined
  );
}

/** Pushes one branch to its own name, without force, and nothing else whatever git's settings add to a push. */
export async function pushBranch(user: Checkout, { name }: Remote, branch: string): Promise<void> {
  const ref = `refs/heads/${branch}`;
  const flags = ['--porcelain', '--no-follow-tags', '--recurse-submodules=no'];
  const args = ['-c', `remote.${name}.mirror=false`, 'push', ...flags, '--', name, `${ref}:${ref}`];
  const outcome = await runUnattended(user, 'git', args, { limitMs: PUSH_LIMIT_MS });
  if (outcome.exitCode === 0) return;
  const what = `Pushing ${branch} to ${name}`;
  if (/^!\t\S+\t\[rejected\]/m.test(outcome.stdout)) {
    const message = `${name} has commits on ${branch} that the local branch lacks, and dispatch never forces a push.`;
    throw new DispatchError('conflict', message, 'Try again to build on them, or give another name as branch.');
  }
  if (/^!\t\S+\t\[remote rejected\]/m.test(outcome.stdout)) {
    throw failure(what, outcome, 'permission_denied', `Meet the rule that ${name} reports, and try again.`);
  }
  // git exits with 128 where it cannot reach the remote. After a failed hook it exits with 1 and reports on no ref.
  if (outcome.exitCode === 1 && !/^!\t|^(?:error: RPC failed|fatal: the remote end)/m.test(outcome.output)) {
    const hint = 'Mend what the hook reports, or have the worker do so with resume, and try again.';
    throw failure(`${what} was stopped, since the pre-push hook`, outcome, 'verify_failed', hint);
  }
  throw transportFailure(what, name, outcome);
}
