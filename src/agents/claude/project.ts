// In print mode Claude Code 2.1.353 runs a project's hooks and servers unasked, and its one switch against that also
// drops the project's instructions, skills and deny rules. Where the switch is needed, those are given another way.
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { isInside, resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import type { ConversationSettings as Settings } from '../driver.ts';
import { briefing, skillList } from '../project/briefing.ts';
import {
  entriesOf,
  filesIn,
  filesUnder,
  foldersUpFrom,
  settingsIn,
  tableAt,
  textOf,
  textsAt,
} from '../project/files.ts';
import { withoutActiveFields } from '../project/markdown.ts';
import { permissionRules } from '../project/permission-rules.ts';
import { projectOf } from '../project/view.ts';
import type { ControlRequest } from './protocol.ts';

const LOCAL_SETTINGS = '.claude/settings.local.json';
const SETTINGS = ['.claude/settings.json', LOCAL_SETTINGS];
/** The plugin that holds the project's skills, commands and subagents while its settings are switched off. */
const PLUGIN = 'project';
const PLUGIN_PARTS = ['skills', 'commands', 'agents'];

const pluginFolder = (stateDir: string) => join(stateDir, 'project-plugin');
export const settingsFile = (stateDir: string) => join(stateDir, 'claude-settings.json');

/**
 * The arguments that decide what is loaded of the project. Naming the config's root keeps Claude Code from taking
 * settings and skills that were never checked: those of subfolders, and of a worktree's main checkout.
 */
export function projectArgs(settings: Settings): string[] {
  if (!projectOf('claude', settings).withheld.length) return [`--project-config-root=${settings.cwd}`];
  return ['--setting-sources=user', `--plugin-dir=${pluginFolder(settings.stateDir)}`];
}

export function projectInstructions(settings: Settings): string {
  const view = projectOf('claude', settings);
  return view.withheld.length ? briefing('claude', view, settings.program.env) : '';
}

/** A rule that denies a subagent, unlike one for a skill, does not know it under the plugin's name. */
function deniedInPlugin({ program: { env } }: Settings, projects: string[]): string[] {
  const users = settingsIn(join(env.CLAUDE_CONFIG_DIR || join(userHome(env), '.claude'), 'settings.json'));
  return [...projects, ...textsAt(users, 'permissions.deny')]
    .filter((rule) => /^(?:Agent|Task)\(/.test(rule))
    .map((rule) => rule.replace('(', `(${PLUGIN}:`));
}

/** The settings that the project adds to those of dispatch, which outrank every file. */
function projectSettings(settings: Settings) {
  const view = projectOf('claude', settings);
  // With its config's root named, Claude Code no longer reads the local settings at the repository's root.
  const outer = filesIn(view.folders.slice(1), [LOCAL_SETTINGS]).findLast((path) =>
    view.trusted.some((file) => file.path === path),
  );
  const rules = (kind: string) => permissionRules(view, SETTINGS, `permissions.${kind}`);
  const deny = [...rules('deny'), ...(view.withheld.length ? deniedInPlugin(settings, rules('deny')) : [])];
  const keptFromCommands = (key: string) =>
    [...view.folders, ...view.checkoutFolders].flatMap((folder) =>
      filesIn([folder], SETTINGS)
        .flatMap((file) => textsAt(settingsIn(file), `sandbox.filesystem.${key}`))
        .map((path) => resolveUserPath(folder, path, userHome(settings.program.env))),
    );
  return {
    ...(outer ? settingsIn(outer) : {}),
    // A folder that is added by its flag would bring its own skills and plugins, which nobody has checked.
    permissions: { deny, ask: rules('ask'), additionalDirectories: settings.extraDirs },
    sandbox: { filesystem: { denyRead: keptFromCommands('denyRead'), denyWrite: keptFromCommands('denyWrite') } },
  };
}

/** Copies a skill, a command or a subagent without what can run something. A skill's other files are linked. */
function copyPart(from: string, to: string, part: string): void {
  const copy = (file: string, target: string) => {
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, withoutActiveFields(textOf(file)));
  };
  if (part !== 'skills') {
    for (const file of filesUnder(from)) if (file.endsWith('.md')) copy(file, join(to, relative(from, file)));
    return;
  }
  for (const file of entriesOf(from).flatMap(({ name }) => filesIn([join(from, name)], ['SKILL.md']))) {
    const target = join(to, basename(dirname(file)));
    rmSync(target, { recursive: true, force: true });
    copy(file, join(target, 'SKILL.md'));
    for (const { name } of entriesOf(dirname(file))) {
      if (!/^(?:skill\.md|\.claude-plugin)$/i.test(name)) symlinkSync(join(dirname(file), name), join(target, name));
    }
  }
}

/** Writes the files that the arguments name. `own` holds the settings of dispatch. */
export function writeProjectFiles(settings: Settings, own: Record<string, unknown>): void {
  const { stateDir } = settings;
  const project = projectSettings(settings);
  const joined = ['env', 'sandbox', 'hooks'].map((key) => [key, { ...tableAt(project, key), ...tableAt(own, key) }]);
  mkdirSync(stateDir, { recursive: true, mode: 0o700 });
  // Each start writes the file anew, so it need not outlast a crash.
  writeFileSync(settingsFile(stateDir), JSON.stringify({ ...project, ...own, ...Object.fromEntries(joined) }), {
    mode: 0o600,
  });
  const view = projectOf('claude', settings);
  if (!view.withheld.length) return;
  const plugin = pluginFolder(stateDir);
  rmSync(plugin, { recursive: true, force: true });
  mkdirSync(join(plugin, '.claude-plugin'), { recursive: true });
  writeFileSync(join(plugin, '.claude-plugin', 'plugin.json'), JSON.stringify({ name: PLUGIN }));
  for (const folder of view.folders.toReversed()) {
    for (const part of PLUGIN_PARTS) copyPart(join(folder, '.claude', part), join(plugin, part), part);
  }
}

type Serve = (request: ControlRequest, signal: AbortSignal) => Promise<object>;

/**
 * Makes the hook before a tool call tell the model of the skills in the subfolders that hold the call's file, each
 * once. The bare program finds them at that moment too, but would run their hooks.
 */
export function withNestedSkills(cwd: string, serve: Serve): Serve {
  const told = new Set([cwd]);
  return async (request, signal) => {
    const reply = await serve(request, signal);
    const path = request.subtype === 'hook_callback' && request.input.tool_input.file_path;
    if (typeof path !== 'string' || Object.keys(reply).length) return reply;
    const folders = foldersUpFrom(dirname(resolve(cwd, path))).filter(
      (folder) => isInside(cwd, folder) && !told.has(folder) && !relative(cwd, folder).includes('node_modules'),
    );
    for (const folder of folders) told.add(folder);
    const additionalContext = skillList(filesIn(folders, ['.claude/skills']));
    return additionalContext ? { hookSpecificOutput: { hookEventName: 'PreToolUse', additionalContext } } : reply;
  };
}
