import { existsSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { messageOf } from '../core/errors.ts';
import { shellWord } from '../core/shell-word.ts';
import { repositoryAbove } from '../git/checkout.ts';
import {
  carryBack,
  enterPrivateRepository,
  hasUnfinishedWork,
  leavePrivateRepository,
  strandedWork,
} from '../git/private-repository.ts';
import { randomHex } from '../system/hash.ts';
import { loadBundle } from '../system/package.ts';
import { trulyExists } from '../system/paths.ts';
import type { SandboxPrograms } from './availability.ts';
import { endLease, takeLease } from './leases.ts';
import { type Confines, type Limits, limitsOf, type Survey, takeSurvey } from './limits.ts';
import { submodulePaths } from './protected-paths.ts';
import type * as Runtime from './runtime.ts';
import { prepareTemporaryFolder } from './temporary-folder.ts';
import { WatchedPaths } from './watched-paths.ts';

export interface ConfinedCommand {
  /** Code for a POSIX shell, which it takes over. */
  line: string;
  /** To be called once, when the command has ended. */
  release(): Promise<void>;
}

/** Carries a script into the sandbox, which spares it the library's three rounds of quoting. */
const SCRIPT = 'DISPATCH_SCRIPT';
/** How long the workspace stays ready for an allowed command, which its agent may yet refuse. */
const PREPARED_MS = 1000;
const LOOPBACK = ['localhost', '127.0.0.1', '::1'];
/** Without a network, npm and pnpm would try their registry for 70 seconds before the worker learns of the refusal. */
const NO_RETRIES = { npm_config_fetch_retries: '0', PIP_RETRIES: '0' };

let runtime: typeof Runtime | undefined;
/** The open sandboxes that have used the library, which has one proxy for the whole process. */
const users = new Set<Sandbox>();

const exported = (variables: Record<string, string>) =>
  `export ${Object.entries(variables)
    .map(([name, value]) => `${name}=${shellWord(value)}`)
    .join(' ')}`;

/** The sandbox of one agent process, or of one check. It does nothing until its first command. */
export class Sandbox {
  readonly #programs: SandboxPrograms;
  readonly #confines: Confines;
  readonly #lease = randomHex(8);
  readonly #watched = new WatchedPaths();
  #survey?: Survey;
  #wrapped?: { key: string; line: string };
  /** How many commands hold the placeholders and the private repository. */
  #running = 0;
  /** Set while the workspace is ready for a command that has yet to come. It counts as a running one. */
  #prepared?: { readOnly: string[]; expiry: NodeJS.Timeout };
  #isPrivate = false;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(programs: SandboxPrograms, confines: Confines) {
    this.#programs = programs;
    this.#confines = confines;
  }

  /** Begins what `confine` will need. That is taken back if no command follows, and a fault is left for one to meet. */
  prepare(): void {
    this.#hold(async () => {
      if (this.#running > 1) return this.#release();
      const readOnly = await this.#protect();
      const expiry = setTimeout(() => this.#inTurn(() => this.#dropPrepared()).catch(() => {}), PREPARED_MS).unref();
      this.#prepared = { readOnly, expiry };
    }).catch(() => {});
  }

  /** Readies the workspace for a command. `shell` is the program with the arguments that stand before `script`. */
  confine(shell: readonly string[], script: string): Promise<ConfinedCommand> {
    return this.#hold(async () => {
      const { temporary, env, withheld } = this.#confines;
      const readOnly = this.#takePrepared() ?? (await this.#protect());
      const variables = prepareTemporaryFolder(temporary, env);
      const wrapped = await this.#wrap(limitsOf(this.#confines, readOnly, this.#isPrivate), shell);
      const steps = [
        ...withheld.filter((name) => /^[a-z_]\w*$/i.test(name)).map((name) => `unset ${name}`),
        exported({ ...variables, [SCRIPT]: script }),
        `exec ${wrapped}`,
      ];
      return { line: steps.join('; '), release: () => this.#inTurn(() => this.#release()) };
    });
  }

  /**
   * Readies the workspace for a command outside the sandbox, and gives the function to call at its end, if any. Such a
   * command works on the user's repository, unless the private one is in use or holds a stash or a rebase.
   */
  async letOut(): Promise<(() => Promise<void>) | undefined> {
    const { checkout } = this.#confines;
    await this.#inTurn(() => this.#dropPrepared());
    if (!(await this.#inTurn(async () => this.#running || (checkout && hasUnfinishedWork(checkout))))) return undefined;
    return this.#hold(async () => {
      if (this.#running > 1) this.#restoreWatched();
      else await takeLease(this.#confines, this.#lease, [], checkout);
      await this.#enterRepository([]);
      return () =>
        this.#inTurn(() => {
          // What the user has allowed may change a watched name.
          this.#noteWatched();
          return this.#release();
        });
    });
  }

  /** Lets an edit that the user has allowed stand, though a confined command is running. */
  excuse(paths: readonly string[]): void {
    this.#watched.excuse(paths);
  }

  /** Gives the branch its commits, though a command may still run, and warns of work that cannot be carried back. */
  async endTurn(): Promise<void> {
    await this.#inTurn(async () => {
      const { checkout, warn } = this.#confines;
      await this.#dropPrepared();
      if (!checkout) return;
      if (this.#isPrivate) await carryBack(checkout).catch((error) => warn(messageOf(error)));
      const stranded = strandedWork(checkout);
      if (stranded)
        warn(`The worker left ${stranded.what} in its private repository. To see that, run: ${stranded.command}`);
    });
    await this.settled();
  }

  /** Takes back all that stands on disk. The caller has ended the commands. */
  async close(): Promise<void> {
    await this.#inTurn(async () => {
      await this.#dropPrepared();
      this.#running = Math.min(this.#running, 1);
      await this.#release();
      if (users.delete(this) && !users.size) await runtime?.stop();
    });
    await this.settled();
  }

  /** Resolves once what an ended command left has been taken back. */
  async settled(): Promise<void> {
    await this.#latest;
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#latest.then(work);
    this.#latest = result.catch(() => {});
    return result;
  }

  /** Hands what was prepared to a command that has been counted by itself. */
  #takePrepared(): string[] | undefined {
    const { readOnly, expiry } = this.#prepared ?? {};
    clearTimeout(expiry);
    this.#prepared = undefined;
    if (readOnly) this.#running--;
    return readOnly;
  }

  async #dropPrepared(): Promise<void> {
    if (!this.#takePrepared()) return;
    this.#running++;
    await this.#release();
  }

  /** Counts a command as running, unless its preparation fails. */
  #hold<T>(prepare: () => Promise<T>): Promise<T> {
    return this.#inTurn(() => {
      this.#running++;
      return prepare().catch(async (error) => {
        await this.#release();
        throw error;
      });
    });
  }

  /** Puts the placeholders and the private repository in place, and gives the paths that are to be read-only. */
  async #protect(): Promise<string[]> {
    const { workspace, checkout } = this.#confines;
    this.#survey ??= await takeSurvey(this.#confines);
    const { watched, targets: reserved } = this.#survey;
    const found = [
      ...this.#survey.found,
      ...workspace.flatMap((folder) => submodulePaths(repositoryAbove(folder) ?? folder)),
    ];
    // Seatbelt protects a name that does not exist, so it needs no placeholders and no watch.
    const needsPaths = this.#programs.name === 'bubblewrap';
    const held = needsPaths ? reserved : [];
    // The lease is taken anew for each command, since the user's git clean may have removed a placeholder.
    if (workspace.length) await takeLease(this.#confines, this.#lease, held, checkout);
    if (this.#running === 1) this.#noteWatched();
    if (checkout) await this.#enterRepository(held.filter((path) => !trulyExists(path)));
    return [...reserved, ...(needsPaths ? watched.filter(trulyExists) : watched), ...found.filter(trulyExists)];
  }

  #noteWatched(): void {
    const { reserved = [], watched = [], found = [] } = this.#survey ?? {};
    if (this.#programs.name === 'bubblewrap') this.#watched.note(watched, [...reserved, ...found]);
  }

  #restoreWatched(): void {
    for (const warning of this.#watched.restore()) this.#confines.warn(warning);
  }

  async #enterRepository(placeholders: readonly string[]): Promise<void> {
    const { checkout } = this.#confines;
    if (checkout && !this.#isPrivate) this.#isPrivate = await enterPrivateRepository(checkout, placeholders);
  }

  /** The library's command is the same for every script, so it is made anew only when the limits have changed. */
  async #wrap(limits: Limits, shell: readonly string[]): Promise<string> {
    const key = JSON.stringify([limits, shell]);
    const { seccomp } = this.#programs;
    // The library would go on without its helper, and leave Unix sockets open.
    if (seccomp && !existsSync(seccomp)) throw new Error(`${seccomp} is gone. Install dispatch again, and resume.`);
    if (this.#wrapped?.key === key) return this.#wrapped.line;
    // The library keeps private addresses from its proxy, and they could then not be reached at all.
    const direct = LOOPBACK.filter((name) => !limits.hosts.some((host) => host.replace(/:\d+$/, '') === name)).join();
    const network: Record<string, string> = limits.hosts.length
      ? { NO_PROXY: direct, no_proxy: direct, NODE_USE_ENV_PROXY: '1' }
      : NO_RETRIES;
    const inside = [
      // The sandbox's mounts can lie between a folder and its repository, where git would stop looking.
      exported({ TMPDIR: this.#confines.temporary, GIT_DISCOVERY_ACROSS_FILESYSTEM: '1', ...network }),
      `set -- "$${SCRIPT}"`,
      `unset ${SCRIPT}`,
      `exec ${shell.map(shellWord).join(' ')} "$1"`,
    ];
    runtime ??= loadBundle<typeof Runtime>('sandbox');
    users.add(this);
    this.#wrapped = { key, line: await runtime.wrap(this.#programs, limits, inside.join('; ')) };
    return this.#wrapped.line;
  }

  async #release(): Promise<void> {
    if (this.#running === 0) return;
    const { home, workspace, checkout, warn } = this.#confines;
    const isLast = --this.#running === 0;
    this.#restoreWatched();
    if (checkout && this.#isPrivate) {
      this.#isPrivate = !isLast;
      await (isLast ? leavePrivateRepository : carryBack)(checkout).catch((error) => warn(messageOf(error)));
    }
    if (!isLast) return;
    this.#watched.note([], []);
    if (!workspace.length) return;
    // The placeholders go before anything else that this sandbox does, but the command's result does not wait for that.
    this.#inTurn(async () => {
      await setImmediate();
      if (!this.#running) await endLease(home, this.#lease);
    }).catch((error) => warn(`The sandbox's placeholders were not removed: ${messageOf(error)}`));
  }
}
