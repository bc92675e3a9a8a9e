import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, dirname, isAbsolute, join } from 'node:path';
import { type Env, userHome } from './project-paths.ts';

const IN_HOME = [
  '.local/bin',
  '.claude/local',
  '.npm-global/bin',
  '.bun/bin',
  '.volta/bin',
  '.opencode/bin',
  '.local/share/pnpm',
  'Library/pnpm',
  '.local/share/mise/shims',
  '.asdf/shims',
];

/**
 * The folders to search beside PATH, because desktop hosts start their servers with a bare one. npm's global programs
 * lie beside the Node that runs dispatch.
 */
export function usualFolders(env: Env): string[] {
  const inHome = IN_HOME.map((folder) => join(userHome(env), folder));
  return [
    ...inHome,
    dirname(process.execPath),
    '/opt/homebrew/bin',
    '/usr/local/bin',
    '/home/linuxbrew/.linuxbrew/bin',
  ];
}

function isProgram(path: string): boolean {
  try {
    // Most of the hundreds of paths that a search tries do not exist, and a thrown error for each would be slow.
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The absolute folders on PATH. A relative one would let the project at hand supply the program. */
export const searchFolders = (path = ''): string[] => path.split(delimiter).filter((folder) => isAbsolute(folder));

export function findProgram(command: string, folders: readonly string[]): string | undefined {
  return (isAbsolute(command) ? [command] : folders.map((folder) => join(folder, command))).find(isProgram);
}
