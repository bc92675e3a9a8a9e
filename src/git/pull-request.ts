import { dirname } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';
import { findProgram, searchFolders, usualFolders } from '../system/locate.ts';
import { type Checkout, gitIn } from './checkout.ts';
import {
  failure,
  fetchTip,
  listBranches,
  pushBranch,
  pushRemoteOf,
  type Remote,
  rememberPushRemote,
  remotesOf,
} from './remote.ts';
import { type Outcome, runUnattended } from './unattended.ts';

export interface PullRequestPlan {
  /** An existing local branch. */
  branch: string;
  title: string;
  body: string;
  /** The local or remote-tracking branch that the task started from, such as "main" or "origin/feature". */
  base?: string;
  /** The commit that dispatch last pushed to this branch, if it has. */
  pushed?: string;
  /** The user's commit that the task's commits stand on. */
  onto?: string;
}

export interface PullRequest {
  url: string;
  created: boolean;
  warnings: string[];
}

/** GitHub refuses a pull request whose title or body has more characters. */
const MAX_TITLE = 256;
const MAX_BODY = 65_536;

const repository = z.object({
  nameWithOwner: z.string(),
  url: z.url(),
  isFork: z.boolean(),
  /** An empty repository has none, which gh prints as an empty name. */
  defaultBranchRef: z.object({ name: z.string() }).nullable(),
});
type Repository = z.infer<typeof repository>;

const listedPullRequest = z.object({
  url: z.string(),
  state: z.string(),
  headRefOid: z.string(),
  headRepositoryOwner: z.object({ login: z.string() }).nullable(),
});

/** The repository that takes the branch, and the one that takes the pull request. They differ for a fork. */
interface Route {
  head: Repository;
  target: Repository;
}

const ownerOf = ({ nameWithOwner }: Repository) => nameWithOwner.split('/')[0];
const hostOf = ({ url }: Repository) => new URL(url).hostname;
const isSameName = (a?: string, b?: string) => a?.toLowerCase() === b?.toLowerCase();

/** The `owner/name` in a remote's URL, with the host for HTTP. The host of an ssh URL may be an alias. */
function parseRemoteUrl(url: string): { path: string; host?: string } | undefined {
  const path = /^(?:(?!file:)[\w+]+:\/\/[^/]+\/|[^/:]+:\/?)([\w.-]+\/[\w.-]+?)(?:\.git)?\/?$/.exec(url)?.[1];
  return path ? { path, host: /^https?:\/\/(?:[^/]*@)?(?:www\.)?([^/:]+)/.exec(url)?.[1] } : undefined;
}

function gh(user: Checkout, args: readonly string[], input?: string): Promise<Outcome> {
  // A desktop host's PATH lacks Homebrew's folder. Node's own folder is usual only for what npm installs.
  const usual = usualFolders(user.env).filter((folder) => folder !== dirname(process.execPath));
  const program = findProgram('gh', [...searchFolders(user.env.PATH), ...usual]);
  if (program) return runUnattended(user, program, args, { input });
  const hint = 'Install it from https://cli.github.com, run gh auth login, and try again.';
  throw new DispatchError('unsupported', "A pull request needs GitHub's gh, which is not on PATH.", hint);
}

/** gh's exit code where nobody is logged in. */
const GH_NEEDS_LOGIN = 4;

function ghFailure(what: string, outcome: Outcome): DispatchError {
  if (/none of the git remotes/.test(outcome.output)) {
    const hint = 'For GitHub, run gh auth login --hostname HOST. For another service, push the branch yourself.';
    return failure(what, outcome, 'unsupported', hint);
  }
  if (outcome.exitCode === GH_NEEDS_LOGIN || /HTTP 401|gh auth login/.test(outcome.output)) {
    return failure(what, outcome, 'auth', 'Run gh auth login, or set GH_TOKEN to a valid token, and try again.');
  }
  if (/rate limit|submitted too quickly/i.test(outcome.output)) {
    return failure(what, outcome, 'rate_limit', 'Wait a few minutes, and try again.');
  }
  if (/HTTP 403|not accessible by|must be a collaborator|Could not resolve to a Repository/.test(outcome.output)) {
    const hint = 'Check that the login which gh auth status shows has access to the repository, and try again.';
    return failure(what, outcome, 'permission_denied', hint);
  }
  return failure(what, outcome, 'invalid_state', 'Mend what gh reports, and try again.');
}

async function ghJson<T>(user: Checkout, what: string, args: readonly string[], schema: z.ZodType<T>): Promise<T> {
  const outcome = await gh(user, args);
  if (outcome.exitCode !== 0) throw ghFailure(what, outcome);
  try {
    return schema.parse(JSON.parse(outcome.stdout));
  } catch {
    throw failure(what, outcome, 'protocol_error', 'gh printed no answer that dispatch can read. Update gh.');
  }
}

/** Looks up a repository on GitHub, by default the one that gh takes as the base of this checkout. */
function viewRepository(user: Checkout, name?: string): Promise<Repository> {
  const args = ['repo', 'view', `--json=${Object.keys(repository.shape)}`, ...(name ? ['--', name] : [])];
  return ghJson(user, 'Looking up the repository with gh', args, repository);
}

async function findRoute(user: Checkout, remote: Remote): Promise<Route> {
  const base = await viewRepository(user, user.env.GH_REPO);
  const address = [...remote.pushUrls, remote.fetchUrl]
    .map(parseRemoteUrl)
    .find((parsed) => parsed && (!parsed.host || isSameName(parsed.host, hostOf(base))));
  // GH_REPO is how a user names the repository behind a remote whose URL does not show it.
  if (address ? isSameName(address.path, base.nameWithOwner) : user.env.GH_REPO) return { head: base, target: base };
  if (!address) {
    const message = `git pushes to the remote ${remote.name}, which is not on ${hostOf(base)}.`;
    const hint = 'Choose one that is with git config remote.pushDefault NAME, and try again.';
    throw new DispatchError('unsupported', message, hint);
  }
  const head = await viewRepository(user, `${hostOf(base)}/${address.path}`);
  // Only a fork can offer a branch to another repository. gh also takes a template that is named upstream as the base.
  return { head, target: head.isFork && head.url !== base.url ? base : head };
}

/** Refuses a push that would change a default branch, or a branch that is somebody else's. */
async function checkPush(user: Checkout, remote: Remote, head: Repository, plan: PullRequestPlan, commit: string) {
  const { branch } = plan;
  const hint = 'Give another name as branch.';
  for (const url of remote.pushUrls) {
    const { defaultBranch, tips } = await listBranches(user, remote, url, [branch]);
    const defaults = [head.defaultBranchRef?.name, ...(defaultBranch ? [defaultBranch] : ['main', 'master'])];
    if (defaults.includes(branch)) {
      const message = `${branch} ${defaultBranch ? 'is' : 'may be'} the default branch of ${remote.name}, to which dispatch never pushes.`;
      throw new DispatchError('permission_denied', message, hint);
    }
    if (!plan.pushed && tips.has(branch) && tips.get(branch) !== commit) {
      const message = `${remote.name} already has a branch ${branch}, which dispatch did not push.`;
      throw new DispatchError('conflict', message, hint, { retryable: false });
    }
  }
  // GitHub makes the first branch that it is given the default one.
  if (!head.defaultBranchRef?.name) {
    const message = `${head.nameWithOwner} is empty, so a pull request has no branch to go into.`;
    throw new DispatchError('invalid_state', message, `Push your main branch to ${remote.name}, and try again.`);
  }
}

/** The pull requests that were made from this branch, newest first. Other forks may have a branch of the same name. */
async function listPullRequests(user: Checkout, { head, target }: Route, branch: string) {
  const fields = `--json=${Object.keys(listedPullRequest.shape)}`;
  const args = ['pr', 'list', `--repo=${target.url}`, `--head=${branch}`, '--state=all', '--limit=100', fields];
  const all = await ghJson(user, 'Listing pull requests with gh', args, z.array(listedPullRequest));
  return all.filter(({ headRepositoryOwner }) => isSameName(headRepositoryOwner?.login, ownerOf(head)));
}

/** The names that a local or remote-tracking branch may have on a remote, the likeliest first. */
function namesOnRemote(base: string, remotes: readonly Remote[]): string[] {
  const short = base.replace(/^(?:refs\/heads|(?:refs\/)?remotes)\//, '');
  const tracked = remotes.filter(({ name }) => short.startsWith(`${name}/`));
  return [...tracked.map(({ name }) => short.slice(name.length + 1)), short];
}

/** Chooses the branch that the pull request goes into, and warns of the user's own commits that it would show. */
async function chooseBase(user: Checkout, { head, target }: Route, remotes: readonly Remote[], plan: PullRequestPlan) {
  const fallback = target.defaultBranchRef?.name ?? '';
  const wanted = namesOnRemote(plan.base ?? fallback, remotes).filter(
    (name) => head !== target || name !== plan.branch,
  );
  const isTarget = (url: string) => isSameName(parseRemoteUrl(url)?.path, target.nameWithOwner);
  const [known] = remotes.flatMap((remote) =>
    [remote.fetchUrl, ...remote.pushUrls].filter(isTarget).map((url) => ({ remote, url })),
  );
  // No remote has the target's name after a rename, or where GH_REPO names it.
  const own = head === target ? await pushRemoteOf(user, plan.branch, remotes) : undefined;
  const remote = known?.remote ?? own ?? { name: target.url, fetchUrl: target.url, pushUrls: [] };
  const listed = await listBranches(user, remote, known?.url ?? remote.fetchUrl, [...wanted, fallback]);
  const base = wanted.find((name) => listed.tips.has(name)) ?? fallback;
  if (!plan.onto || listed.tips.get(base) === plan.onto) return { base, warnings: [] };
  const tip = await fetchTip(user, listed, base);
  const where = `${base} of ${target.nameWithOwner}`;
  if (!tip) {
    return { base, warnings: [`${where} could not be fetched, so the pull request may show commits of your own.`] };
  }
  const count = Number(await gitIn(user)(['rev-list', '--count', plan.onto, `^${tip}`, '--']));
  const warning = `The pull request also shows ${count} ${count === 1 ? 'commit' : 'commits'} of your own that ${where} lacks.`;
  return { base, warnings: count ? [warning] : [] };
}

function withinCharacters(text: string, max: number): string {
  const characters = [...text];
  return characters.length > max ? `${characters.slice(0, max - 1).join('')}…` : text;
}

async function createPullRequest(user: Checkout, route: Route, base: string, plan: PullRequestPlan) {
  const { head, target } = route;
  const title = withinCharacters(plan.title.replace(/[\s\0]+/g, ' ').trim() || plan.branch, MAX_TITLE);
  const body = withinCharacters(plan.body, MAX_BODY);
  const label = head === target ? plan.branch : `${ownerOf(head)}:${plan.branch}`;
  const args = ['pr', 'create', `--repo=${target.url}`, `--head=${label}`, `--base=${base}`, `--title=${title}`];
  const warnings = body === plan.body ? [] : [`The body was cut to GitHub's limit of ${MAX_BODY} characters.`];
  let outcome = await gh(user, [...args, '--body-file=-', '--draft'], body);
  if (outcome.exitCode !== 0 && /Draft pull requests are not supported/i.test(outcome.output)) {
    warnings.push(`${target.nameWithOwner} has no draft pull requests, so this one is ready for review.`);
    outcome = await gh(user, [...args, '--body-file=-'], body);
  }
  const url = /^https?:\/\/\S+$/m.exec(outcome.stdout)?.[0];
  if (url) return { url, created: true, warnings };
  // Somebody may have opened one during the push, or GitHub may have made this one and lost its answer.
  const latest = await listPullRequests(user, route, plan.branch).catch(() => []);
  const open = latest.find(({ state }) => state === 'OPEN');
  if (open) return { url: open.url, created: false, warnings: [] };
  throw ghFailure(`${plan.branch} was pushed, but opening its pull request`, outcome);
}

async function publish(user: Checkout, plan: PullRequestPlan, onPushed: (commit: string) => Promise<void>) {
  const { branch } = plan;
  const commit = (await gitIn(user)(['rev-parse', '--verify', `refs/heads/${branch}^{commit}`])).trim();
  const remotes = await remotesOf(user);
  const remote = await pushRemoteOf(user, branch, remotes);
  const route = await findRoute(user, remote);
  await checkPush(user, remote, route.head, plan, commit);
  const earlier = await listPullRequests(user, route, branch);
  const open = earlier.find(({ state }) => state === 'OPEN');
  const merged = earlier.find(({ state, headRefOid }) => state === 'MERGED' && headRefOid === commit);
  if (merged && !open) {
    const warning = 'The pull request was merged, and the branch has nothing new, so nothing was pushed.';
    return { url: merged.url, created: false, warnings: [warning] };
  }
  async function push() {
    await pushBranch(user, remote, branch);
    await onPushed(commit);
    if (remotes.length > 1) await rememberPushRemote(user, branch, remote);
  }
  if (open) {
    await push();
    return { url: open.url, created: false, warnings: [] };
  }
  const { base, warnings } = await chooseBase(user, route, remotes, plan);
  await push();
  const [last] = earlier;
  if (last)
    warnings.push(
      `The branch's earlier pull request ${last.url} was ${last.state.toLowerCase()}, so this is a new one.`,
    );
  const made = await createPullRequest(user, route, base, plan);
  return { ...made, warnings: [...warnings, ...made.warnings] };
}

/** Pushes the branch, and opens a draft pull request unless one is open for it. `onPushed` is awaited right after the push. */
export async function openPullRequest(
  user: Checkout,
  plan: PullRequestPlan,
  onPushed: (commit: string) => Promise<void>,
): Promise<PullRequest> {
  try {
    return await publish(user, plan, onPushed);
  } catch (error) {
    if (!(error instanceof DispatchError)) throw error;
    throw new DispatchError(error.code, error.message, `${error.hint} The local branch ${plan.branch} is kept.`, error);
  }
}

/**
 * The remote's tip of a branch that was pushed before, fetched into the object store without moving any local branch.
 * It is undefined if the remote has no such branch or cannot be reached.
 */
export async function fetchPushedBranch(user: Checkout, branch: string): Promise<string | undefined> {
  try {
    const remote = await pushRemoteOf(user, branch, await remotesOf(user));
    return await fetchTip(
      user,
      await listBranches(user, remote, remote.pushUrls[0] ?? remote.fetchUrl, [branch]),
      branch,
    );
  } catch (error) {
    if (error instanceof DispatchError) return undefined;
    throw error;
  }
}
