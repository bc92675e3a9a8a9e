// A stand-in for GitHub on loopback, for the real gh and git. It is the HTTP proxy of both: it answers gh's GraphQL
// itself, and serves bare repositories through git http-backend. gh speaks plain HTTP only to the host github.localhost.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer, json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { systemProgram } from './sandbox.mjs';

export const hasGh = Boolean(systemProgram('gh'));

const HOST = 'github.localhost';
const TOKEN = 'dummy-github-token-0123456789';

/**
 * Makes the repository example/app with the current branch of `project`, as its remote origin, and puts gh on the PATH
 * of `env`. A process that runs gh or git needs the returned `env` on top of its own.
 */
export async function useGitHub({ project, env }) {
  const root = mkdtempSync(join(tmpdir(), 'dispatch-github-'));
  const repositories = new Map();
  const pullRequests = [];
  /** What a test may change: `createError` fails each new pull request, and `gitStatus` each request of git. */
  const behaviour = { drafts: true, createError: undefined, gitStatus: undefined };

  const server = createServer((request, response) => {
    const url = new URL(request.url, `http://${HOST}`);
    const serve = url.hostname === `api.${HOST}` ? serveApi : serveGit;
    serve(request, response, url).catch((error) => response.writeHead(500).end(String(error)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
    rmSync(root, { recursive: true, force: true });
  });
  const proxy = `http://127.0.0.1:${server.address().port}`;
  const gitAt = (cwd, ...args) => execFileSync('git', args, { cwd, env, encoding: 'utf8', stdio: 'pipe' }).trim();

  /** Makes a repository as a copy of the project's current branch, or of `parent` for a fork. */
  function addRepository(name, { parent = undefined, empty = false } = {}) {
    const path = join(root, `${name}.git`);
    mkdirSync(path, { recursive: true });
    if (empty) gitAt(path, 'init', '--bare');
    else gitAt(path, 'clone', '--bare', '--single-branch', '--no-tags', '--no-local', parent?.path ?? project, '.');
    gitAt(path, 'config', 'http.receivepack', 'true');
    const git = (...args) => gitAt(path, ...args);
    const tip = (branch) => git('for-each-ref', '--format=%(objectname)', `refs/heads/${branch}`) || undefined;
    repositories.set(name, { name, path, parent, url: `http://${HOST}/${name}.git`, git, tip });
    return repositories.get(name);
  }

  function describeRepository({ name: nameWithOwner, parent, git, tip }) {
    const [login, name] = nameWithOwner.split('/');
    const head = git('branch', '--show-current');
    return {
      id: nameWithOwner,
      name,
      nameWithOwner,
      owner: { login },
      url: `http://${HOST}/${nameWithOwner}`,
      isFork: Boolean(parent),
      viewerPermission: 'WRITE',
      defaultBranchRef: tip(head) ? { name: head } : null,
    };
  }

  function describePullRequest(pull) {
    // The head of a pull request follows its branch only while the pull request is open.
    if (pull.state === 'OPEN') pull.commit = repositories.get(pull.headRepository).tip(pull.head);
    return {
      id: pull.url,
      number: pull.number,
      url: pull.url,
      state: pull.state,
      baseRefName: pull.base,
      headRefName: pull.head,
      headRefOid: pull.commit,
      isCrossRepository: pull.headRepository !== pull.repository,
      headRepositoryOwner: { login: pull.headRepository.split('/')[0] },
    };
  }

  /** Opens a pull request from the input of GitHub's createPullRequest, or throws GitHub's refusal. */
  function createPullRequest({ repositoryId, headRefName, baseRefName: base, title, body, draft = false }) {
    const target = repositories.get(repositoryId);
    const [head, owner] = headRefName.split(':').reverse();
    const isOwners = ({ name, parent }) => name.startsWith(`${owner}/`) && parent === target;
    const source = owner ? [...repositories.values()].find(isOwners) : target;
    if (behaviour.createError) throw new Error(behaviour.createError);
    if (draft && !behaviour.drafts) throw new Error('Draft pull requests are not supported in this repository.');
    if (!source?.tip(head)) throw new Error('Head ref must be a branch');
    if (!target.tip(base)) throw new Error('Base ref must be a branch');
    if ([...title].length > 256) throw new Error('Title is too long (maximum is 256 characters)');
    if ([...body].length > 65_536) throw new Error('Body is too long (maximum is 65536 characters)');
    const where = { repository: target.name, headRepository: source.name, head, base, state: 'OPEN' };
    if (pullRequests.some((pull) => Object.entries(where).every(([key, value]) => pull[key] === value)))
      throw new Error(`A pull request already exists for ${headRefName}.`);
    const number = pullRequests.length + 1;
    const url = `http://${HOST}/${target.name}/pull/${number}`;
    pullRequests.push({ ...where, number, url, title, body, draft, commit: source.tip(head) });
    return pullRequests.at(-1);
  }

  function answer({ query, variables = {} }) {
    if (query.includes('createPullRequest')) {
      const { url } = createPullRequest(variables.input);
      return { createPullRequest: { pullRequest: { id: url, url } } };
    }
    const name = `${variables.owner}/${variables.name ?? variables.repo}`;
    if (!query.includes('repository(')) throw new Error(`The stand-in does not know this query: ${query}`);
    if (!repositories.has(name)) throw new Error(`Could not resolve to a Repository with the name '${name}'.`);
    if (!query.includes('pullRequests(')) return { repository: describeRepository(repositories.get(name)) };
    const states = variables.state ?? variables.states;
    const nodes = pullRequests
      .filter((pull) => pull.repository === name && pull.head === (variables.headBranch ?? variables.headRefName))
      .filter((pull) => !states || states.includes(pull.state))
      .map(describePullRequest)
      .reverse();
    return { repository: { pullRequests: { totalCount: nodes.length, nodes, pageInfo: { hasNextPage: false } } } };
  }

  async function serveApi(request, response) {
    const send = (status, body) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    if (!request.headers.authorization?.endsWith(` ${TOKEN}`)) return send(401, { message: 'Bad credentials' });
    const asked = await json(request);
    try {
      send(200, { data: answer(asked) });
    } catch (error) {
      send(200, { errors: [{ message: error.message }] });
    }
  }

  async function serveGit(request, response, url) {
    if (behaviour.gitStatus) return response.writeHead(behaviour.gitStatus, { 'www-authenticate': 'Basic' }).end();
    const backend = spawn('git', ['http-backend'], {
      stdio: ['pipe', 'pipe', 'ignore'],
      env: {
        ...env,
        GIT_PROJECT_ROOT: root,
        GIT_HTTP_EXPORT_ALL: '1',
        GIT_PROTOCOL: request.headers['git-protocol'] ?? '',
        HTTP_CONTENT_ENCODING: request.headers['content-encoding'] ?? '',
        CONTENT_TYPE: request.headers['content-type'] ?? '',
        REQUEST_METHOD: request.method,
        PATH_INFO: url.pathname,
        QUERY_STRING: url.search.slice(1),
      },
    });
    request.pipe(backend.stdin.on('error', () => {}));
    const printed = await buffer(backend.stdout);
    const end = printed.indexOf('\r\n\r\n');
    const lines = printed.toString('latin1', 0, end).split('\r\n');
    const { Status = '200', ...headers } = Object.fromEntries(lines.map((line) => line.split(': ')));
    response.writeHead(Number.parseInt(Status, 10), headers).end(printed.subarray(end + 4));
  }

  const origin = addRepository('example/app');
  gitAt(project, 'remote', 'add', 'origin', origin.url);
  // A synchronous git cannot use the stand-in, which runs in the same process, so this fetch reads the folder.
  gitAt(project, 'fetch', origin.path, '+refs/heads/*:refs/remotes/origin/*');
  const link = join(env.PATH.split(':')[0], 'gh');
  if (!existsSync(link)) symlinkSync(systemProgram('gh'), link);

  return {
    env: { GH_HOST: HOST, GH_TOKEN: TOKEN, GH_ENTERPRISE_TOKEN: TOKEN, HTTP_PROXY: proxy, http_proxy: proxy },
    /** The bare repository: `git(...args)` runs in it, `tip(branch)` reads it, and a test pushes to its `path`. */
    origin,
    /** The pull requests received, oldest first. */
    pullRequests,
    behaviour,
    addRepository,
    createPullRequest,
    /** Ends a pull request as `CLOSED` or `MERGED`. No branch moves. */
    end(pull, state) {
      Object.assign(pull, { commit: describePullRequest(pull).headRefOid, state });
    },
  };
}
