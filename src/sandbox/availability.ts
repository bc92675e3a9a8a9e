// Whether this machine can confine a command, and what its user must do if it cannot.

import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { oneLine } from '../core/text.ts';
import { readPlain } from '../system/files.ts';
import { findProgram, searchFolders } from '../system/locate.ts';
import { packagePath } from '../system/package.ts';
import { isInside, realTarget } from '../system/paths.ts';
import type { Env } from '../system/project-paths.ts';

/** The programs behind a sandbox, by their absolute paths. */
export interface SandboxPrograms {
  name: 'bubblewrap' | 'seatbelt';
  /** bwrap or sandbox-exec. */
  confiner: string;
  /** The library's helper that refuses Unix sockets on Linux. */
  seccomp?: string;
  /** Needed on Linux for `sandbox_network` alone. */
  socat?: string;
  bash: string;
  true: string;
}

/** Why there is no sandbox. */
export interface NoSandbox {
  cause: string;
  hint: string;
}

const PROBE_LIMIT_MS = 20_000;
const SEATBELT = '/usr/bin/sandbox-exec';

const INSTALL = 'Install it, as with: sudo apt install bubblewrap socat';
const NAMESPACES =
  'bubblewrap needs user namespaces. On Ubuntu 24.04, allow them with: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0. A container must be started so that it allows them.';

export const TURNED_OFF: NoSandbox = {
  cause: 'the setting sandbox is off',
  hint: 'Run: dispatch config unset sandbox',
};

/** Whether the proxy for `sandbox_network` cannot run, and what the user is then told. */
export const lacksProxy = ({ name, socat }: SandboxPrograms): boolean => name === 'bubblewrap' && !socat;
export const NO_PROXY = {
  message: 'sandbox_network needs socat, so confined commands have no network',
  hint: 'Install it, as with: sudo apt install socat',
};

/** Finds a program that will run unconfined, so it is never taken from a folder that a worker can write. */
export function findSafeProgram(name: string, env: Env, writable: readonly string[]): string | undefined {
  return searchFolders(env.PATH)
    .flatMap((folder) => findProgram(name, [folder]) ?? [])
    .find((path) => !writable.some((folder) => isInside(folder, path) || isInside(folder, realTarget(path))));
}

/** Looks for the sandbox's programs. It starts none, so `probeSandbox` may still find that they do not work. */
export function findSandbox(env: Env, writable: readonly string[] = []): SandboxPrograms | NoSandbox {
  const find = (name: string) => findSafeProgram(name, env, writable);
  const findStandard = (name: string) => find(name) ?? findProgram(name, ['/usr/bin', '/bin']);
  const [bash, succeeds] = [findStandard('bash'), findStandard('true')];
  if (!bash || !succeeds) return { cause: 'bash or true is not on PATH', hint: 'Install bash and the core utilities.' };
  const common = { bash, true: succeeds };
  if (process.platform === 'darwin') return { name: 'seatbelt', confiner: SEATBELT, ...common };
  const seccomp = packagePath('dist', 'seccomp', process.arch, 'apply-seccomp');
  if (process.platform !== 'linux' || !existsSync(seccomp)) {
    const cause = `there is none for ${process.platform} on ${process.arch}`;
    return { cause, hint: 'Use Linux on x64 or arm64, or macOS.' };
  }
  const confiner = find('bwrap');
  if (!confiner) return { cause: 'bubblewrap is not installed', hint: INSTALL };
  return { name: 'bubblewrap', confiner, seccomp, socat: find('socat'), ...common };
}

/** Asks the kernel for what the library will ask for, without the time that the library takes to load. */
function probeArguments({ seccomp, true: succeeds }: SandboxPrograms): string[] {
  if (!seccomp) return ['-p', '(version 1)(allow default)', succeeds];
  const namespaces = ['--unshare-user', '--unshare-pid', '--unshare-net', '--cap-drop', 'ALL'];
  const asRoot = process.geteuid?.() === 0 ? ['--cap-add', 'CAP_SETFCAP'] : [];
  return [...namespaces, ...asRoot, ...['--ro-bind', '/', '/', '--dev', '/dev', '--proc', '/proc'], seccomp, succeeds];
}

/** Runs a command that does nothing in the sandbox. Resolves with why that failed, if it did. */
export function probeSandbox(found: SandboxPrograms | NoSandbox): Promise<NoSandbox | undefined> {
  if ('cause' in found) return Promise.resolve(found);
  return new Promise((resolve) => {
    execFile(found.confiner, probeArguments(found), { env: {}, timeout: PROBE_LIMIT_MS }, (error, _stdout, stderr) => {
      if (!error) return resolve(undefined);
      const said = oneLine(stderr.trim() || `it ended with ${error.code ?? error.signal}`, 200);
      const hint = found.seccomp ? NAMESPACES : 'Start dispatch outside any other sandbox.';
      resolve({ cause: `${found.name} does not work here (${said})`, hint });
    });
  });
}

/**
 * Remembers that a sandbox has worked, so that a task which runs no command need not try it. A task still probes before
 * its first command.
 */
export function probeMemory(home: string, { confiner }: SandboxPrograms) {
  const file = join(home, 'cache', 'sandbox');
  const stamp = `${confiner} ${statSync(confiner, { throwIfNoEntry: false })?.mtimeMs}`;
  return {
    hasWorked: () => readPlain(file)?.toString('utf8') === stamp,
    note(works: boolean): void {
      try {
        mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
        writeFileSync(file, works ? stamp : '');
      } catch {
        // Without its cache, the next task probes when it starts.
      }
    },
  };
}
