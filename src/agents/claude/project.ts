// In print mode Claude Code 2.1.353 runs a project's hooks and servers unasked. Until those are trusted, it takes its
// settings and skills from a copy without them. It still reads the instruction files from the project itself.
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { isInside, resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import { renderPrompt } from '../../system/prompts.ts';
import type { ConversationSettings as Settings } from '../driver.ts';
import { skillList } from '../project/briefing.ts';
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
import { PROJECT_FACTS } from '../project/table.ts';
import { type ProjectView, projectOf } from '../project/view.ts';
import type { ControlRequest } from './protocol.ts';

const LOCAL_SETTINGS = '.claude/settings.local.json';
const SETTINGS = ['.claude/settings.json', LOCAL_SETTINGS];
const COPIED_PARTS = ['skills', 'commands', 'agents', 'output-styles'];

const copyFolder = (stateDir: string) => join(stateDir, 'project-copy');
export const settingsFile = (stateDir: string) => join(stateDir, 'claude-settings.json');

/**
 * The arguments that decide what is loaded of the project. Naming the config's root keeps Claude Code from taking
 * settings and skills that were never checked: those of subfolders, and of a worktree's main checkout.
 */
export function projectArgs(settings: Settings): string[] {
  const root = projectOf('claude', settings).withheld.length ? copyFolder(settings.stateDir) : settings.cwd;
  return [`--project-config-root=${root}`];
}

/** The settings of a file that only choose text or a model, or switch something off. Its rules travel apart. */
const passiveSettings = (path: string) =>
  Object.fromEntries(
    Object.entries(settingsIn(path)).filter(([key]) => PROJECT_FACTS.claude.passiveKeys.includes(key)),
  );

/** The settings that the project adds to those of dispatch, which outrank every file. */
function projectSettings(settings: Settings) {
  const view = projectOf('claude', settings);
  // With its config's root named, Claude Code no longer reads the local settings at the repository's root.
  const outer = filesIn(view.folders.slice(1), [LOCAL_SETTINGS]).findLast((path) =>
    view.trusted.some((file) => file.path === path),
  );
  // The folder of dispatch may lie in the project, and Claude Code takes servers from all folders above its config's root.
  const aboveCopy = view.withheld.length ? filesIn(foldersUpFrom(settings.stateDir), ['.mcp.json']) : [];
  const servers = aboveCopy.flatMap((path) => Object.keys(tableAt(settingsIn(path), 'mcpServers')));
  const rules = (kind: string) => permissionRules(view, SETTINGS, `permissions.${kind}`);
  const keptFromCommands = (key: string) =>
    [...view.folders, ...view.checkoutFolders].flatMap((folder) =>
      filesIn([folder], SETTINGS)
        .flatMap((file) => textsAt(settingsIn(file), `sandbox.filesystem.${key}`))
        .map((path) => resolveUserPath(folder, path, userHome(settings.program.env))),
    );
  return {
    ...(outer ? settingsIn(outer) : {}),
    ...(servers.length ? { disabledMcpjsonServers: servers } : {}),
    // A folder that is added by its flag would bring its own skills and plugins, which nobody has checked.
    permissions: { deny: rules('deny'), ask: rules('ask'), additionalDirectories: settings.extraDirs },
    sandbox: { filesystem: { denyRead: keptFromCommands('denyRead'), denyWrite: keptFromCommands('denyWrite') } },
  };
}

/** Copies a skill, a command or a subagent without what can run something. A skill's other files are linked. */
function copyPart(from: string, to: string, part: string): void {
  const copy = (text: string, target: string) => {
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, withoutActiveFields(text));
  };
  if (part !== 'skills') {
    for (const file of filesUnder(from)) if (file.endsWith('.md')) copy(textOf(file), join(to, relative(from, file)));
    return;
  }
  for (const file of entriesOf(from).flatMap(({ name }) => filesIn([join(from, name)], ['SKILL.md']))) {
    const target = join(to, basename(dirname(file)));
    rmSync(target, { recursive: true, force: true });
    // A confined command cannot read the copy, so the model is sent to the original for the skill's scripts.
    const text = textOf(file).replace(/\$\{CLAUDE_SKILL_DIR\}/g, () => dirname(file));
    copy(`${text}\n\n${renderPrompt('worker/skill-folder', { folder: dirname(file) })}`, join(target, 'SKILL.md'));
    for (const { name } of entriesOf(dirname(file))) {
      if (!/^(?:skill\.md|\.claude-plugin)$/i.test(name)) symlinkSync(join(dirname(file), name), join(target, name));
    }
  }
}

function writeCopy(root: string, { folders }: ProjectView): void {
  rmSync(root, { recursive: true, force: true });
  // Claude Code's search for skills in the folders above ends at a .git.
  for (const name of ['.git', '.claude']) mkdirSync(join(root, name), { recursive: true });
  for (const path of filesIn(folders.slice(0, 1), SETTINGS)) {
    writeFileSync(join(root, '.claude', basename(path)), JSON.stringify(passiveSettings(path)));
  }
  for (const folder of folders.toReversed()) {
    for (const part of COPIED_PARTS) copyPart(join(folder, '.claude', part), join(root, '.claude', part), part);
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
  if (view.withheld.length) writeCopy(copyFolder(stateDir), view);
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
