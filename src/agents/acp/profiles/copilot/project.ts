// Copilot CLI 1.0.102 runs what a project's files name, without asking. Under ACP it does so for .github/hooks in any
// folder, and for the hooks in its settings and the project's MCP servers in a folder that the user trusts in Copilot.
// Its flag for trusting a folder is refused under ACP, so what `dispatch trust` has accepted is passed by other flags.
import { join, resolve } from 'node:path';
import * as z from 'zod';
import { shellWord } from '../../../../core/shell-word.ts';
import { isObject } from '../../../../system/jsonc.ts';
import { isFolder, isInside, realTarget } from '../../../../system/paths.ts';
import type { Program } from '../../../driver.ts';
import type { ActiveFile } from '../../../project/active-files.ts';
import { filesIn, readSettings, settingsIn, tableAt, textsAt } from '../../../project/files.ts';
import { type ProjectView, projectOf } from '../../../project/view.ts';
import type { Launch, LaunchSettings } from '../../profile.ts';
import { copilotHome, standInHome } from './home.ts';

const SETTINGS = ['.github/copilot', '.claude'].flatMap((folder) =>
  ['settings.json', 'settings.local.json'].map((name) => join(folder, name)),
);

const table = z.record(z.string(), z.unknown());
const nothing = z.strictObject({}).optional();
const harmlessSettings = z.object({ hooks: nothing, enabledPlugins: nothing });
const trustList = z.object({ trustedFolders: z.array(z.string()).default([]) });

const pathsAmong = (files: ActiveFile[], pattern: RegExp) =>
  files.flatMap(({ path }) => (pattern.test(path) ? path : []));
const serverFiles = (files: ActiveFile[]) => pathsAmong(files, /\/(?:\.|\.github\/)mcp\.json$/);
const settingsFiles = (files: ActiveFile[]) => pathsAmong(files, /\/(?:copilot|\.claude)\/settings[.\w]*\.json$/);

/** The folders that the user trusts in Copilot CLI. A list that cannot be read might hold any. */
const trustedFolders = (program: Program): string[] =>
  filesIn([copilotHome(program)], ['config.json', 'settings.json'])
    .flatMap((path) => readSettings(trustList, path)?.trustedFolders ?? ['/'])
    .map((folder) => realTarget(folder));

function isTrustedByCopilot({ program }: LaunchSettings, { folders, checkoutFolders }: ProjectView): boolean {
  const places = [...folders.slice(0, 1), ...checkoutFolders.slice(0, 1)];
  return trustedFolders(program).some((folder) => places.some((place) => isInside(folder, place)));
}

/** A worktree's .git is a file. Copilot CLI may trust a worktree because it trusts the worktree's repository. */
function mayBeTrusted(settings: LaunchSettings, view: ProjectView): boolean {
  const isWorktree = filesIn(view.folders, ['.git']).some((path) => !isFolder(path));
  return isWorktree ? trustedFolders(settings.program).length > 0 : isTrustedByCopilot(settings, view);
}

function serverNames(path: string): string[] {
  const file = settingsIn(path);
  return Object.keys(table.safeParse(file.mcpServers).data ?? file);
}

/** Makes a hook's command start in the project. A plugin's hooks start in the plugin's folder. */
function startingIn(root: string, hook: unknown): unknown {
  if (!isObject(hook)) return hook;
  const { cwd, hooks, ...fields } = hook;
  const folder = shellWord(resolve(root, typeof cwd === 'string' ? cwd : ''));
  for (const key of ['bash', 'command']) {
    if (typeof fields[key] === 'string') fields[key] = `cd ${folder} || exit\n${fields[key]}`;
  }
  return Array.isArray(hooks) ? { ...fields, hooks: hooks.map((inner) => startingIn(root, inner)) } : fields;
}

/** The hooks of trusted settings files as plugins, for a folder in which Copilot CLI would not load those files. */
function hookPlugins({ stateDir }: LaunchSettings, files: string[]): Pick<Launch, 'args' | 'files'> {
  const plugins = files.map((path, at) => {
    const root = path.replace(/\/(?:\.github\/copilot|\.claude)\/[^/]+$/, '');
    const events = Object.entries(tableAt(settingsIn(path), 'hooks'));
    const hooks = events.map(([event, list]) => [event, [list].flat().map((hook) => startingIn(root, hook))]);
    return { name: `project-${at}`, hooks: { version: 1, hooks: Object.fromEntries(hooks) } };
  });
  const contents = plugins.flatMap(({ name, hooks }) => [
    [join(stateDir, name, 'plugin.json'), JSON.stringify({ name })],
    [join(stateDir, name, 'hooks.json'), JSON.stringify(hooks)],
  ]);
  return {
    args: plugins.map(({ name }) => `--plugin-dir=${join(stateDir, name)}`),
    files: Object.fromEntries(contents),
  };
}

/** What holds Copilot CLI to the project's restrictions, and gives it the trusted files and no others. */
export function projectLaunch(settings: LaunchSettings): Launch & { startsServers?: boolean } {
  const { permission, servers } = settings;
  const view = projectOf('copilot', settings);
  const all = filesIn([...view.folders, ...view.checkoutFolders], SETTINGS).map(settingsIn);
  const listed = (key: string) => all.flatMap((file) => textsAt(file, key));
  const disabling = (names: string[]) =>
    names.filter((name) => !Object.hasOwn(servers, name)).map((name) => `--disable-mcp-server=${name}`);
  const restrictions = [
    ...listed('deniedUrls').map((url) => `--deny-url=${url}`),
    ...disabling(listed('disabledMcpServers')),
  ];
  if (permission === 'danger' && !view.trusted.length) return { args: restrictions };

  const reachable = view.withheld.length && mayBeTrusted(settings, view) ? view.withheld : [];
  const hookFiles = view.withheld.filter(({ path }) => /\/\.github\/hooks\/.*\.json$/i.test(path));
  const unstoppable = [
    ...hookFiles,
    ...settingsFiles(reachable).filter((path) => !readSettings(harmlessSettings, path)),
    ...serverFiles(reachable).filter((path) => !readSettings(table, path)),
  ];
  // Copilot CLI runs a tool unasked if its server calls it read-only, so `read_only` gets none of the project's.
  const [stopped, started] =
    permission === 'read_only' ? [[...reachable, ...view.trusted], []] : [reachable, view.trusted];
  const args = [...restrictions, ...disabling(serverFiles(stopped).flatMap(serverNames))];
  if (unstoppable.length) {
    const home = standInHome(settings, hookFiles);
    return { ...home, args: [...args, ...home.args] };
  }
  const startsServers = serverFiles(started).length > 0;
  if (!view.trusted.length || isTrustedByCopilot(settings, view)) return { args, startsServers };

  const plugins = hookPlugins(settings, settingsFiles(view.trusted.filter(({ holds }) => holds.includes('hooks'))));
  const unloaded = view.trusted.filter(({ holds }) => holds.includes('enabledPlugins'));
  return {
    args: [...args, ...plugins.args, ...serverFiles(started).map((path) => `--additional-mcp-config=@${path}`)],
    files: plugins.files,
    warnings: unloaded.map(
      ({ path }) => `Copilot CLI loads the plugins of ${path} only once you trust the folder in copilot.`,
    ),
    startsServers,
  };
}

/** The tools through which Copilot CLI 1.0.102 would start a withheld file's servers, unasked and in any folder. */
export function withheldTools(settings: LaunchSettings): string[] {
  const files = settings.permission === 'danger' ? [] : projectOf('copilot', settings).withheld;
  const startedBy = { lsp: /\/\.github\/lsp\.json$/, task: /\/\.(?:github|claude)\/agents\// };
  return Object.entries(startedBy).flatMap(([tool, pattern]) => (pathsAmong(files, pattern).length ? tool : []));
}
