// What git, dispatch or an agent would later run or obey, and so no worker may write unasked.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { nulList } from '../git/checkout.ts';
import { git } from '../git/git.ts';
import { readPlain } from '../system/files.ts';
import { realTarget, resolveUserPath } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';

/** Matches a path in a workspace whose edit is always an approval. */
export const PROTECTED_EDIT =
  /(?:^|\/)(?:\.(?:git|husky|dispatch|codex|pi|opencode)(?:\/|$)|\.(?:qwen\/agents|(?:qwen|agents)\/skills)\/|\.github\/lsp\.json$|\.mcp\.json$|opencode\.jsonc?$|\.(?:claude|gemini|qwen|cursor|vscode|github(?:\/copilot)?)\/(?:hooks\b|(?:settings|mcp|tasks)[^/]*\.json$))/i;

/** The names at the top of a workspace that a confined command can neither change nor create. */
export const RESERVED_NAMES = [
  ...['.git', '.dispatch', '.claude', '.codex', '.pi', '.gemini', '.qwen', '.opencode', '.agents'],
  ...['.cursor', '.vscode', '.mcp.json', '.github/hooks'],
];
/**
 * Names that are reserved too, but get no placeholder. OpenCode 1.19.5 does not start beside a folder with the name of
 * its config, and the rarer files of Copilot CLI are not worth a mount for every command.
 */
export const WATCHED_NAMES = [
  'opencode.json',
  'opencode.jsonc',
  '.github/copilot',
  '.github/mcp.json',
  '.github/lsp.json',
];
/** The names that are protected wherever they are found. */
const FOUND_NAMES = new Set([...RESERVED_NAMES, ...WATCHED_NAMES, '.husky', '.gitmodules', '.idea', '.envrc']);

/** The same in the user's home folder, for a workspace or a `sandbox_write` that reaches it. */
export const IN_HOME = [
  ...FOUND_NAMES,
  ...['.bashrc', '.bash_profile', '.bash_login', '.profile', '.zshrc', '.zshenv', '.zprofile', '.config/fish'],
  ...['.gitconfig', '.config/git', '.ssh', '.claude.json', '.copilot', '.config/opencode'],
];

/** The search for nested names is bounded, since each command pays for a mount of what it finds. */
const SEARCH = { depth: 3, folders: 2000, found: 200 };

/** The protected names that exist in a folder and in those below it, such as the settings of a monorepo's package. */
export async function findProtected(top: string): Promise<string[]> {
  const found: string[] = [];
  let level = [top];
  for (let depth = 0; depth < SEARCH.depth; depth++) {
    const listed = level.map(async (folder) => {
      const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
      found.push(...entries.filter(({ name }) => FOUND_NAMES.has(name)).map(({ name }) => join(folder, name)));
      const below = entries.filter((entry) => entry.isDirectory() && !/^(?:\.|node_modules$)/.test(entry.name));
      return below.map(({ name }) => join(folder, name));
    });
    level = (await Promise.all(listed)).flat().slice(0, SEARCH.folders);
  }
  return found.slice(0, SEARCH.found);
}

/** What the repository's own settings add: its folder of hooks, and the files that it includes. */
export async function pathsThatGitObeys(cwd: string, env: Env): Promise<string[]> {
  const ask = (...args: string[]) => git(cwd, args, { env, accept: [1, 128] }).catch(() => '');
  const [places, settings] = await Promise.all([
    ask('rev-parse', '--show-toplevel', '--git-common-dir'),
    ask('config', '-z', '--show-origin', '--get-regexp', '^(core\\.hookspath|include(if\\..*)?\\.path)$'),
  ]);
  const [top, common] = places.split('\n');
  if (!top || !common) return [];
  const fields = nulList(settings);
  const named = fields.flatMap((origin, at) => {
    const [key, value] = fields[at + 1]?.split('\n') ?? [];
    if (at % 2 || !value || !origin.startsWith('file:')) return [];
    const from = key === 'core.hookspath' ? top : dirname(resolve(top, origin.slice('file:'.length)));
    return resolveUserPath(from, value, userHome(env));
  });
  const hooks = resolve(cwd, common, 'hooks');
  // A hook is often a link to a script in the project.
  const linked = (await readdir(hooks).catch(() => [])).map((name) => join(hooks, name));
  return [...named, resolve(cwd, common), hooks, ...linked].map((path) => realTarget(path));
}

/**
 * The `.git` of each submodule of the repository at `top`, nested ones too. One that is not filled is given whole, since git refuses to
 * stage anything beside an empty `.git`.
 */
export function submodulePaths(top: string): string[] {
  const modules = readPlain(join(top, '.gitmodules'))?.toString('utf8') ?? '';
  return [...modules.matchAll(/^\s*path\s*=\s*(.+?)\s*$/gm)]
    .map(([, path = '']) => join(top, path))
    .flatMap((folder) => {
      if (!existsSync(join(folder, '.git'))) return folder;
      const isBelow = realTarget(folder).startsWith(`${realTarget(top)}/`);
      return [join(folder, '.git'), ...(isBelow ? submodulePaths(folder) : [])];
    });
}
