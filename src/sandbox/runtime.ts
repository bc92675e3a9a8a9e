// dist/sandbox.cjs: the one user of the sandbox library. It is a bundle of its own, which a task loads at its first
// confined command.

import { existsSync } from 'node:fs';
import { getDefaultWritePaths, SandboxManager, type SandboxRuntimeConfig } from '@anthropic-ai/sandbox-runtime';
import type { SandboxPrograms } from './availability.ts';
import type { Limits } from './limits.ts';

let hasProxy = false;

function configFor(
  programs: SandboxPrograms,
  { writable, readOnly, hidden, visible, hosts }: Limits,
): SandboxRuntimeConfig {
  // A name with a star or a bracket would otherwise be taken for a pattern.
  const literal = (paths: string[]) => paths.map((path) => ({ path, literal: true as const }));
  const conveniences = getDefaultWritePaths().filter((path) => !path.startsWith('/dev/') && existsSync(path));
  return {
    network: { allowedDomains: hosts, deniedDomains: [], allowLocalBinding: true },
    filesystem: {
      allowWrite: literal(writable),
      denyWrite: literal([...readOnly, ...conveniences]),
      denyRead: literal(hidden),
      allowRead: literal(visible),
    },
    // The library searches the folder of this process for files to protect, and that is no workspace.
    ripgrep: { command: programs.true },
    ...(programs.seccomp ? { bwrapPath: programs.confiner, seccomp: { applyPath: programs.seccomp } } : {}),
    socatPath: programs.socat,
    allowPty: true,
  };
}

/** A shell command that runs `command` within the limits. The library's proxy is started only for `hosts`. */
export async function wrap(programs: SandboxPrograms, limits: Limits, command: string): Promise<string> {
  const config = configFor(programs, limits);
  if (limits.hosts.length && !hasProxy) {
    await SandboxManager.initialize(config);
    hasProxy = true;
  }
  SandboxManager.updateConfig(config);
  // The library starts two shells on the way to a command, and only the one for its proxy needs the slower bash.
  return SandboxManager.wrapWithSandbox(command, limits.hosts.length ? programs.bash : '/bin/sh');
}

/** Stops the proxy, and removes what the library keeps for the commands that it has wrapped. */
export async function stop(): Promise<void> {
  hasProxy = false;
  await SandboxManager.reset();
}
