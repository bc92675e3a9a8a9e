import { existsSync, lstatSync, mkdirSync, renameSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../core/errors.ts';
import { shellWord } from '../core/shell-word.ts';
import {
  type BranchCheckout,
  enterPrivateRepository,
  leavePrivateRepository,
  privatePaths,
} from '../git/private-repository.ts';
import { repositoryAbove } from '../git/snapshot.ts';
import { runBundle } from '../system/bundle.ts';
import { listFolder } from '../system/files.ts';
import { randomHex } from '../system/hash.ts';
import { packagePath } from '../system/package.ts';
import { isInside, realTarget, trulyExists } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';
import type { SandboxPrograms } from './availability.ts';
import { endLease, takeLease } from './leases.ts';
import { findProtected, IN_HOME, pathsThatGitObeys, RESERVED_NAMES, WATCHED_NAMES } from './protected-paths.ts';
import type * as Runtime from './runtime.ts';
import { prepareTemporaryFolder } from './temporary-folder.ts';

/** What one task's commands are confined to. */
export interface Confines {
  /** The user's `~/.dispatch`, of which a command sees only worktrees and skills. */
  home: string;
  /** The mark of the task's processes. */
  token: string;
  env: Env;
  cwd: string;
  /** The folders that the worker edits. A read-only task has none. */
  workspace: readonly string[];
  /** Further writable folders. */
  widened: readonly string[];
  temporary: string;
  /** Paths that are not writable, beside those that git, dispatch and the agents obey. */
  readOnly: string[];
  hidden: string[];
  /** The names of the variables that a command does not get. */
  withheld: readonly string[];
  hosts: readonly string[];
  /** The worktree in which the worker may commit. */
  checkout?: BranchCheckout;
  warn(message: string): void;
}

export interface ConfinedCommand {
  /** The command for a POSIX shell. */
  line: string;
  /** To be called once, when the command has ended. */
  release(): Promise<void>;
}

/** Carries a script into the sandbox, which spares it the library's three rounds of quoting. */
const SCRIPT = 'DISPATCH_SCRIPT';
const LOOPBACK = ['localhost', '127.0.0.1', '::1'];

let runtime: typeof Runtime | undefined;
/** The open sandboxes that have used the library, which has one proxy for the whole process. */
const users = new Set<Sandbox>();

const stands = (path: string) => lstatSync(path, { throwIfNoEntry: false }) !== undefined;

const exported = (variables: Record<string, string>) =>
  `export ${Object.entries(variables)
    .map(([name, value]) => `${name}=${shellWord(value)}`)
    .join(' ')}`;

/**
 * What a command sees of the home of dispatch: skills, worktrees, and a checkout there in which it works. A visible
 * folder is read-only throughout, so one that holds a writable folder is given by its other entries.
 */
function visibleIn({ home, cwd }: Confines, writable: readonly string[]): string[] {
  const holdsWritable = (folder: string) => writable.some((own) => isInside(folder, own));
  const around = (path: string): string[] => {
    if (!holdsWritable(path)) return [path];
    return writable.includes(path) ? [] : listFolder(path).flatMap((name) => around(join(path, name)));
  };
  const [worktrees, top] = [join(home, 'worktrees'), repositoryAbove(cwd)];
  const checkout = top && top !== home && isInside(home, top) ? around(top) : [];
  // Other tasks' worktrees may be many, and each would cost a mount.
  return [...around(join(home, 'skills')), ...(holdsWritable(worktrees) ? [] : [worktrees]), ...checkout].filter(
    existsSync,
  );
}

/** The sandbox of one agent process, or of one check. It does nothing until its first command. */
export class Sandbox {
  readonly #programs: SandboxPrograms;
  readonly #confines: Confines;
  readonly #lease = randomHex(8);
  #survey?: Promise<{ reserved: string[]; found: string[] }>;
  #wrapped?: { key: string; line: string };
  /** The watched names that did not exist when the running commands began. */
  #absent: string[] = [];
  #running = 0;
  #isPrivate = false;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(programs: SandboxPrograms, confines: Confines) {
    this.#programs = programs;
    this.#confines = confines;
  }

  /** Readies the workspace for a command. `shell` is the program with the arguments that stand before `script`. */
  confine(shell: readonly string[], script: string): Promise<ConfinedCommand> {
    return this.#inTurn(async () => {
      const { temporary, env, withheld } = this.#confines;
      const variables = prepareTemporaryFolder(temporary, env);
      this.#running++;
      try {
        const wrapped = await this.#wrap(await this.#enter(), shell);
        const steps = [
          ...withheld.filter((name) => /^[a-z_]\w*$/i.test(name)).map((name) => `unset ${name}`),
          exported({ ...variables, [SCRIPT]: script }),
          `exec ${wrapped}`,
        ];
        return { line: `( ${steps.join('; ')} )`, release: () => this.#inTurn(() => this.#release()) };
      } catch (error) {
        await this.#release();
        throw error;
      }
    });
  }

  /** Returns the worktree to the user's repository, for a command outside the sandbox or for the end of a turn. */
  handBack(): Promise<void> {
    return this.#inTurn(() => this.#leaveRepository());
  }

  /** Takes back all that stands on disk. The caller has ended the commands. */
  close(): Promise<void> {
    return this.#inTurn(async () => {
      this.#running = Math.min(this.#running, 1);
      await this.#release();
      if (users.delete(this) && !users.size) await runtime?.stop();
    });
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#latest.then(work);
    this.#latest = result.catch(() => {});
    return result;
  }

  /** Finds what must be protected: the names that may not be created, and the files that may not be changed. */
  async #takeSurvey() {
    const { home, env, workspace, widened } = this.#confines;
    for (const folder of widened) if (!existsSync(folder)) mkdirSync(folder, { recursive: true });
    const [obeyed, found] = await Promise.all([
      Promise.all(workspace.map((folder) => pathsThatGitObeys(folder, env))),
      Promise.all([...workspace, ...widened].map(findProtected)),
    ]);
    // A worktree lies in the home of dispatch, and stays writable.
    const own = workspace.some((folder) => isInside(home, folder))
      ? listFolder(home).flatMap((name) => (name === 'worktrees' ? [] : join(home, name)))
      : [home];
    return {
      reserved: [...workspace.flatMap((folder) => RESERVED_NAMES.map((name) => join(folder, name))), ...obeyed.flat()],
      found: [
        ...found.flat(),
        ...own,
        packagePath('dist'),
        packagePath('prompts'),
        ...IN_HOME.map((name) => join(userHome(env), name)),
      ],
    };
  }

  async #enter(): Promise<Runtime.Limits> {
    const { home, workspace, widened, temporary, readOnly, hidden, hosts, checkout } = this.#confines;
    this.#survey ??= this.#takeSurvey();
    const survey = await this.#survey;
    const writable = [...workspace, ...widened];
    const inReach = (path: string) => writable.some((folder) => folder !== path && isInside(folder, path));
    const reserved = survey.reserved.filter(inReach);
    // Seatbelt protects a name that does not exist, so it needs no placeholders.
    const held = this.#programs.name === 'bubblewrap' ? reserved : [];
    if (this.#running === 1 && workspace.length) await takeLease(this.#confines, this.#lease, held, checkout);
    const watched = workspace.flatMap((folder) => WATCHED_NAMES.map((name) => join(folder, name)));
    if (this.#running === 1) this.#absent = held.length ? watched.filter((path) => !stands(path)) : [];
    if (checkout && !this.#isPrivate) {
      const placeholders = held.filter((path) => isInside(checkout.top, path) && !trulyExists(path));
      const patterns = placeholders.map((path) => `/${relative(checkout.top, path).replace(/[[*?\\]/g, '\\$&')}/`);
      this.#isPrivate = await enterPrivateRepository(checkout, patterns);
    }
    const repository = checkout && this.#isPrivate ? privatePaths(checkout) : { writable: [], readOnly: [] };
    const existing = [...survey.found, ...readOnly].filter((path) => inReach(path) && trulyExists(path));
    return {
      writable: [...writable, temporary, ...repository.writable],
      readOnly: [
        ...new Set([
          ...reserved,
          ...watched.filter((path) => !this.#absent.includes(path)),
          ...existing,
          ...repository.readOnly,
        ]),
      ],
      hidden: [home, ...hidden].filter(existsSync).map((path) => realTarget(path)),
      visible: visibleIn(this.#confines, writable),
      hosts: [...hosts],
    };
  }

  /** The library's command is the same for every script, so it is made anew only when the limits have changed. */
  async #wrap(limits: Runtime.Limits, shell: readonly string[]): Promise<string> {
    const key = JSON.stringify([limits, shell]);
    const { seccomp } = this.#programs;
    // The library would go on without its helper, and leave Unix sockets open.
    if (seccomp && !existsSync(seccomp)) throw new Error(`${seccomp} is gone. Install dispatch again, and resume.`);
    if (this.#wrapped?.key === key) return this.#wrapped.line;
    // The library keeps private addresses from its proxy, and they could then not be reached at all.
    const direct = LOOPBACK.filter((name) => !limits.hosts.some((host) => host.replace(/:\d+$/, '') === name)).join();
    const proxied: Record<string, string> = limits.hosts.length
      ? { NO_PROXY: direct, no_proxy: direct, NODE_USE_ENV_PROXY: '1' }
      : {};
    const inside = [
      // The sandbox's mounts can lie between a folder and its repository, where git would stop looking.
      exported({ TMPDIR: this.#confines.temporary, GIT_DISCOVERY_ACROSS_FILESYSTEM: '1', ...proxied }),
      `set -- "$${SCRIPT}"`,
      `unset ${SCRIPT}`,
      `exec ${shell.map(shellWord).join(' ')} "$1"`,
    ];
    runtime ??= runBundle<typeof Runtime>(pathToFileURL(packagePath('dist', 'sandbox.cjs')));
    users.add(this);
    this.#wrapped = { key, line: await runtime.wrap(this.#programs, limits, inside.join('; ')) };
    return this.#wrapped.line;
  }

  async #release(): Promise<void> {
    if (this.#running === 0 || --this.#running > 0) return;
    const { home, workspace, warn } = this.#confines;
    for (const path of this.#absent.filter(stands)) {
      const aside = `${path}.blocked-${randomHex(2)}`;
      renameSync(path, aside);
      warn(`${path} appeared while a confined command ran, and an agent would obey it, so it is now ${aside}.`);
    }
    await this.#leaveRepository();
    if (workspace.length) await endLease(home, this.#lease);
  }

  async #leaveRepository(): Promise<void> {
    const { checkout, warn } = this.#confines;
    if (!checkout || !this.#isPrivate) return;
    this.#isPrivate = false;
    await leavePrivateRepository(checkout).catch((error) =>
      warn(`The worker's files are whole, but its last commits did not reach ${checkout.branch}: ${messageOf(error)}`),
    );
  }
}
