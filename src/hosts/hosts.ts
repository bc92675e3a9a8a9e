import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { findProgram, searchFolders } from '../system/locate.ts';
import { resolveUserPath } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';
import { type Caller, callerPaths, workingFolder } from '../tasks/caller.ts';
import { claudeList, claudeProjectKey } from './claude.ts';
import {
  codexShape,
  commonShape,
  cursorShape,
  desktopShape,
  type EntryShape,
  editorReference,
  opencodeShape,
} from './entries.ts';
import type { Fields } from './format.ts';
import { COMMENTS_AND_COMMAS, LIBERTIES, type Liberty } from './jsonc.ts';
import type { HostName, Scope } from './names.ts';
import { refusedIn, type ServerList } from './settings-file.ts';

interface Where {
  cwd: string;
  project: string;
  env: Env;
}

export interface Host {
  title: string;
  /** It is on the machine where one of its programs is on PATH, or its own folder exists. */
  programs: readonly string[];
  folder(env: Env): string;
  /** The files that it reads for a scope, the preferred one first. `folder` is its own. */
  lists: Partial<Record<Scope, (where: Where, folder: string) => ServerList[]>>;
  shape: EntryShape;
  /** Names that it keeps for its own use. */
  reserved?: readonly string[];
  /** Fields of an entry, each of which switches the server off. */
  disabledBy?: Fields;
  /**
   * Set where it keeps secrets, and the variables that match, from a server whose entry does not name them. With
   * `unnamed` it keeps back all, and has no way to name one.
   */
  strips?: RegExp | 'unnamed';
  /** Variables that it gives to no server, even by name. */
  withholds?: RegExp;
  /** A name in its entry costs nothing while the variable is not set. */
  skipsUnset?: boolean;
  /** More fields for the entry of dispatch. The user's own values win. */
  defaults?: Fields;
  /** What the user must do before it reads a project's file. */
  trust?: string;
}

const inHome = (folder: string, variable?: string) => (env: Env) =>
  resolve((variable && env[variable]) || join(userHome(env), folder));
/** For a host that expands a `~` in its variable. */
const inHomeOrTilde = (folder: string, variable: string) => (env: Env) =>
  resolveUserPath('.', env[variable] || `~/${folder}`, userHome(env));
const configHome = inHome('.config', 'XDG_CONFIG_HOME');
const applicationData = process.platform === 'darwin' ? inHome('Library/Application Support') : configHome;

type Layout = Omit<ServerList, 'path'>;
const json = (key: string, refuses?: readonly Liberty[]): Layout => ({ format: 'json', keys: [key], refuses });
const STRICT = json('mcpServers', COMMENTS_AND_COMMAS);

/** A host whose project and user files differ only in their place. */
function files(layout: Layout, inProject: string[], inFolder: string[]): Host['lists'] {
  const under = (folder: string, names: string[]) => names.map((name) => ({ path: join(folder, name), ...layout }));
  return { project: ({ project }) => under(project, inProject), user: (_, folder) => under(folder, inFolder) };
}

/** OpenCode 1.19.5 also reads `mcp.servers`, the place of OpenCode 2. */
const opencodeLists = (folder: string, names: string[]): ServerList[] =>
  [['mcp'], ['mcp', 'servers']].flatMap((keys) =>
    names.map((name) => ({ path: join(folder, name), format: 'json', keys })),
  );
const OPENCODE_FILES = ['opencode.json', 'opencode.jsonc'];

/** Copilot 1.0.102 reads only the first of these that exists. */
const copilotFile = (project: string) =>
  [join(project, '.mcp.json'), join(project, '.github', 'mcp.json')].find(existsSync) ?? join(project, '.mcp.json');

function vscodeFolder(env: Env): string {
  if (env.VSCODE_PORTABLE) return resolve(env.VSCODE_PORTABLE, 'user-data', 'User');
  return resolve(env.VSCODE_APPDATA || applicationData(env), 'Code', 'User');
}

/** Codex and pi end a call after a minute. The default wait of 45 seconds fits in that, but a longer one would not. */
const CALL_SECONDS = 600;

export const HOSTS: Readonly<Record<HostName, Host>> = {
  claude: {
    title: 'Claude Code',
    programs: ['claude'],
    folder: inHome('.claude', 'CLAUDE_CONFIG_DIR'),
    // Claude Code 2.1.353 ignores mcpServers in its settings.json files.
    lists: {
      project: ({ project }) => [{ path: join(project, '.mcp.json'), ...STRICT }],
      local: ({ cwd, env }) => [claudeList(env, ['projects', claudeProjectKey(cwd, env), 'mcpServers'])],
      user: ({ env }) => [claudeList(env, ['mcpServers'])],
    },
    shape: commonShape(),
    reserved: ['workspace', 'computer-use', 'claude-in-chrome'],
    withholds: /^CLAUDE_CODE_OAUTH_TOKEN$/,
    trust: 'approve the server',
  },
  codex: {
    title: 'Codex',
    programs: ['codex'],
    folder: inHome('.codex', 'CODEX_HOME'),
    lists: files({ format: 'toml', keys: ['mcp_servers'] }, ['.codex/config.toml'], ['config.toml']),
    shape: codexShape,
    disabledBy: { enabled: false },
    strips: /./,
    skipsUnset: true,
    defaults: { tool_timeout_sec: CALL_SECONDS },
    trust: 'trust the project',
  },
  gemini: {
    title: 'Gemini CLI',
    programs: ['gemini'],
    folder: (env) => resolve(env.GEMINI_CLI_HOME || userHome(env), '.gemini'),
    // Gemini CLI 0.72.0 does not start with either.
    lists: files(
      json('mcpServers', ['trailing commas', 'a byte-order mark']),
      ['.gemini/settings.json'],
      ['settings.json'],
    ),
    shape: commonShape({ typed: false, urlKey: 'httpUrl' }),
    // Beside keys, 0.72.0 keeps back the paths of certificates and the project that Vertex AI needs.
    strips: /AUTH|CERT|CREDS|PRIVATE|^GOOGLE_CLOUD_(?:PROJECT|ACCOUNT)$/,
    trust: 'trust the folder',
  },
  opencode: {
    title: 'OpenCode',
    programs: ['opencode'],
    folder: (env) => join(configHome(env), 'opencode'),
    lists: {
      project: ({ project }) =>
        [project, join(project, '.opencode')].flatMap((folder) => opencodeLists(folder, OPENCODE_FILES)),
      user: (_, folder) => opencodeLists(folder, [...OPENCODE_FILES, 'config.json']),
    },
    shape: opencodeShape,
    reserved: ['servers', 'timeout'],
    disabledBy: { enabled: false, disabled: true },
  },
  copilot: {
    title: 'Copilot CLI',
    programs: ['copilot'],
    folder: inHome('.copilot', 'COPILOT_HOME'),
    // Copilot 1.0.102 is strict only in a project's file. It shares .mcp.json, and so the shape, with Claude Code.
    lists: {
      project: ({ project }) => [{ path: copilotFile(project), ...json('mcpServers', LIBERTIES), mayBeBare: true }],
      user: files(json('mcpServers'), [], ['mcp-config.json']).user,
    },
    shape: commonShape(),
    withholds: /^(?:(?:ANTHROPIC|OPENAI)_API_KEY|COPILOT_PROVIDER_\w+)$/,
    trust: 'trust the folder',
  },
  qwen: {
    title: 'Qwen Code',
    programs: ['qwen'],
    folder: inHomeOrTilde('.qwen', 'QWEN_HOME'),
    lists: files(json('mcpServers', ['trailing commas']), ['.qwen/settings.json'], ['settings.json']),
    shape: commonShape({ typed: false, urlKey: 'httpUrl' }),
    // Qwen Code 0.24.4 drops a server at a URL that takes over 5 seconds to list its tools.
    defaults: { discoveryTimeoutMs: 30_000 },
    trust: 'approve the server',
  },
  pi: {
    title: 'pi',
    programs: ['pi'],
    folder: inHomeOrTilde('.pi/agent', 'PI_CODING_AGENT_DIR'),
    lists: files(STRICT, ['.pi/mcp.json'], ['mcp.json']),
    shape: commonShape(),
    disabledBy: { enabled: false },
    // Otherwise pi 1.10.0 offers the tools only to scripts.
    defaults: { exposure: 'direct', timeout: CALL_SECONDS },
    trust: 'trust the project',
  },
  cursor: {
    title: 'Cursor',
    programs: ['cursor', 'cursor-agent'],
    folder: inHome('.cursor'),
    lists: files(STRICT, ['.cursor/mcp.json'], ['mcp.json']),
    shape: cursorShape,
    // Its manual does not say what a server inherits.
    strips: /./,
  },
  vscode: {
    title: 'VS Code',
    programs: ['code'],
    folder: vscodeFolder,
    lists: files(json('servers'), ['.vscode/mcp.json'], ['mcp.json']),
    shape: commonShape({ spell: editorReference }),
  },
  'claude-desktop': {
    title: 'Claude Desktop',
    programs: [],
    folder: (env) => join(applicationData(env), 'Claude'),
    lists: { user: files(STRICT, [], ['claude_desktop_config.json']).user },
    shape: desktopShape,
    strips: 'unnamed',
  },
};

/** None where the host lacks that scope. */
export function serverLists(caller: Caller, name: HostName, scope: Scope): ServerList[] {
  const where = { cwd: workingFolder(caller), project: callerPaths(caller).project, env: caller.env };
  return HOSTS[name].lists[scope]?.(where, HOSTS[name].folder(caller.env)) ?? [];
}

/** Why the host loads nothing from a file that dispatch can read, if it is so. */
export function whyUnreadable(name: HostName, list: ServerList): string | undefined {
  const refused = refusedIn(list).join(' and ');
  return refused ? `${HOSTS[name].title} cannot read ${list.path} while it has ${refused}.` : undefined;
}

export const isDisabled = (name: HostName, entry: Fields): boolean =>
  Object.entries(HOSTS[name].disabledBy ?? {}).some(([key, value]) => entry[key] === value);

export function isOnMachine(name: HostName, env: Env): boolean {
  const { programs, folder } = HOSTS[name];
  return existsSync(folder(env)) || programs.some((program) => findProgram(program, searchFolders(env.PATH)));
}
