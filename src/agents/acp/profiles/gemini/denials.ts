// The rules of dispatch lie in Gemini CLI's highest tier, and would outrank every deny rule of the user's and the
// project's (0.72.0). So those are repeated in that tier, above the rules of dispatch.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isObject } from '../../../../system/jsonc.ts';
import { isFolder, resolveUserPath } from '../../../../system/paths.ts';
import { userHome } from '../../../../system/project-paths.ts';
import { entriesOf, settingsIn, textOf, textsAt, valueAt } from '../../../project/files.ts';
import { projectOf, unparsedWarning } from '../../../project/view.ts';
import type { LaunchSettings } from '../../profile.ts';
import { emptyFolder } from '../empty-folder.ts';
import { DENIALS_PRIORITY, guardOf, isGuarded, ownFolder, type Rule, spellRules } from './policy.ts';

type Warn = (message: string) => void;

export const CONDITIONS = ['argsPattern', 'commandPrefix', 'commandRegex'];
/** The priorities that Gemini CLI gives the rules that it makes of settings. */
const OF_SETTINGS = { excludedServer: 900, excludedTool: 400, coreTool: 250, otherThanCore: 240 };

const policyFiles = (path: string): string[] =>
  (isFolder(path) ? entriesOf(path).map(({ name }) => join(path, name)) : [path]).filter((file) =>
    file.endsWith('.toml'),
  );

export async function rulesIn(paths: string[], warn: Warn): Promise<Rule[]> {
  const files = paths.flatMap(policyFiles);
  if (!files.some((file) => /deny|ask_user/.test(textOf(file)))) return [];
  const { readToml } = await import('../../../project/toml.ts');
  return files.flatMap((file) => {
    const policy = readToml(textOf(file));
    if (policy === undefined) warn(unparsedWarning(file));
    return [valueAt(policy, 'rule')].flat().filter(isObject);
  });
}

/** A tool as settings name it, such as `run_shell_command(git push)`. */
function toolRule(name: string, decision: string, priority: number): Rule {
  const [, prefix] = /^(?:run_shell_command|ShellTool)\((.+)\)$/.exec(name) ?? [];
  const tool = prefix ? { toolName: 'run_shell_command', commandPrefix: prefix } : { toolName: name };
  return { ...tool, decision, priority };
}

const exclusions = (settings: unknown): Rule[] => [
  ...textsAt(settings, 'mcp.excluded').map((mcpName) => ({
    ...toolRule('*', 'deny', OF_SETTINGS.excludedServer),
    mcpName,
  })),
  ...textsAt(settings, 'tools.exclude').map((name) => toolRule(name, 'deny', OF_SETTINGS.excludedTool)),
];

function coreTools(settings: unknown): Rule[] {
  if (!Array.isArray(valueAt(settings, 'tools.core'))) return [];
  const listed = textsAt(settings, 'tools.core').map((name) => toolRule(name, 'allow', OF_SETTINGS.coreTool));
  return [...listed, toolRule('*', 'deny', OF_SETTINGS.otherThanCore)];
}

/**
 * One owner's rules in order of weight, down to the last that denies. A rule that allows stays only as an exception to
 * a later one, and leaves its call to the task's permission.
 */
function restricting(rules: Rule[], settings: LaunchSettings): Rule[] {
  const { allowedTools } = settings.options ?? {};
  const weight = ({ priority, decision }: Rule) => Number(priority ?? 0) + (decision === 'deny' ? 0.5 : 0);
  const sorted = rules.toSorted((a, b) => weight(b) - weight(a));
  return sorted.slice(0, sorted.findLastIndex(({ decision }) => decision === 'deny') + 1).flatMap((rule): Rule[] => {
    if (rule.decision === 'deny') return [rule];
    const named = textsAt(rule, 'toolName');
    const tools = allowedTools?.filter((name) => named.includes(name) || named.includes('*')) ?? named;
    const { argsPattern, decision } = guardOf(settings.permission);
    const guard = CONDITIONS.some((key) => key in rule) ? { decision } : { decision, argsPattern };
    return tools.map((toolName) => {
      const isFree = !rule.mcpName && !toolName.includes('*') && !isGuarded(toolName);
      return { ...rule, ...(isFree ? {} : guard), toolName };
    });
  });
}

export function projectFolders(settings: LaunchSettings): string[] {
  const { folders, checkoutFolders } = projectOf('gemini', settings);
  const places = [...folders, ...checkoutFolders].map((folder) => join(folder, '.gemini'));
  return places.filter((path) => path !== ownFolder(settings.program));
}

/** The user's and the project's deny rules, as rules of the highest tier. */
async function denials(settings: LaunchSettings, warn: Warn): Promise<string[]> {
  const { program, cwd, permission, options } = settings;
  const own = ownFolder(program);
  const users = settingsIn(join(own, 'settings.json'));
  const listed = textsAt(users, 'policyPaths').map((path) => resolveUserPath(cwd, path, userHome(program.env)));
  const places = projectFolders(settings);
  const projects = restricting(
    [
      ...(await rulesIn(
        places.map((place) => join(place, 'policies')),
        warn,
      )),
      ...places.flatMap((place) => exclusions(settingsIn(join(place, 'settings.json')))),
    ],
    settings,
  );
  // Under `danger` without a list of tools, no other rule of the highest tier could outrank one of the user's.
  if (permission === 'danger' && !options?.allowedTools && !projects.length) return [];
  const usersRules = [
    ...(await rulesIn([join(own, 'policies'), ...listed], warn)),
    ...exclusions(users),
    ...coreTools(users),
  ];
  // The project's exceptions come last, so that they lift none of the user's rules.
  const firstException = projects.findIndex(({ decision }) => decision !== 'deny');
  const plain = projects.splice(0, firstException < 0 ? projects.length : firstException);
  return spellRules([...plain, ...restricting(usersRules, settings), ...projects], DENIALS_PRIORITY);
}

/** Writes each deny rule to a file of its own, since Gemini CLI drops a whole file for one faulty rule. */
export async function writeDenials(settings: LaunchSettings, folder: string, warn: Warn): Promise<void> {
  const rules = await denials(settings, warn);
  emptyFolder(folder);
  for (const [at, rule] of rules.entries()) writeFileSync(join(folder, `${at}.toml`), rule);
}
