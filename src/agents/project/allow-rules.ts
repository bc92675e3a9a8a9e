// Reads the rules with which a trusted project lets its agent run a command or use a tool without asking.
import * as z from 'zod';
import { parseJson } from '../../core/parse.ts';
import { shellWord } from '../../core/shell-word.ts';
import { isObject, parseJsonc } from '../../system/jsonc.ts';
import { allowingRules } from './active-files.ts';
import { textOf, textsAt, valueAt } from './files.ts';
import type { ProjectView } from './view.ts';
import { covers, coversCommand } from './wildcard.ts';

/** One simple command, or a call of a tool with its arguments as JSON. */
export type Use = { words: readonly string[] } | { name: string; input: string };

/** Of a file's rules, the last that matches decides. */
interface Rule {
  matches(use: Use): boolean;
  allows: boolean;
}
type Matcher = Rule['matches'];

/** The words in `holds` of a file that may have allow rules. */
const HOLDING = ['permissions.allow', 'tools.allowed', 'permission', 'allow rules'];
const SHELL = /^(?:Bash|Shell|ShellTool|run_shell_command)$/;

const fetched = z.object({ url: z.url() });
const prefixPattern = z.array(z.union([z.string(), z.array(z.string())])).nonempty();

const command =
  (pattern: string): Matcher =>
  (use) =>
    'words' in use && coversCommand(pattern, use.words.map(shellWord).join(' '));
const tool =
  (pattern: string): Matcher =>
  (use) =>
    'name' in use && covers(pattern, use.name);

function hostIn(use: Use): string | undefined {
  const url = 'input' in use ? parseJson(fetched, use.input)?.url : undefined;
  return url && new URL(url).hostname;
}

/** A rule in the form `Tool(specifier)`. Only to Claude Code is a command without a star no prefix. */
function specified(rule: string, isExact: boolean): Matcher {
  const [, name = '', specifier] = /^([^(]*)(?:\((.*)\))?$/s.exec(rule) ?? [];
  if (SHELL.test(name)) {
    const pattern = (specifier ?? '*').replace(/:\*$/, ' *');
    return command(isExact || pattern.includes('*') ? pattern : `${pattern} *`);
  }
  if (specifier !== undefined) return (use) => tool(name)(use) && specifier === `domain:${hostIn(use)}`;
  return /^mcp__(?!.*__)/.test(name) ? tool(`${name}__*`) : tool(name);
}

function settingsRules(settings: unknown, isExact: boolean): Rule[] {
  const listed = (key: string, allows: boolean) =>
    textsAt(settings, key).map((rule) => ({ matches: specified(rule, isExact), allows }));
  return [...listed('permissions.allow', true), ...listed('tools.allowed', true), ...listed('permissions.ask', false)];
}

/** OpenCode's `permission`: one ruling, or one for each tool, or one for each pattern of a tool. */
function permissionTable(settings: unknown): Rule[] {
  const entries = (value: unknown) => Object.entries(isObject(value) ? value : { '*': value });
  return entries(valueAt(settings, 'permission')).flatMap(([name, rulings]) =>
    entries(rulings).map(([pattern, ruling]) => ({
      matches: (use) => (covers(name, 'bash') && command(pattern)(use)) || (pattern === '*' && tool(name)(use)),
      allows: ruling === 'allow',
    })),
  );
}

/** Codex's `prefix_rule`, where its pattern is a plain list. A list within that gives alternatives for one word. */
function prefixRules(text: string): Rule[] {
  return allowingRules(text).flatMap((rule) => {
    const list = /^\s*pattern\s*=\s*(\[(?:[^[\]]|\[[^[\]]*\])*\])\s*[,)]/.exec(rule)?.[1] ?? '';
    const pattern = parseJson(prefixPattern, list.replace(/,\s*\]/g, ']'));
    if (!pattern) return [];
    const starts = (words: readonly string[]) => pattern.every((word, at) => [word].flat().includes(words[at] ?? ''));
    return { matches: (use) => 'words' in use && starts(use.words), allows: true };
  });
}

/** Gemini CLI's policies that allow a command by its prefix, and have no further condition. */
async function policyRules(text: string): Promise<Rule[]> {
  const { readToml } = await import('./toml.ts');
  return [valueAt(readToml(text), 'rule')]
    .flat()
    .filter((rule) => isObject(rule) && rule.decision === 'allow' && !('modes' in rule || 'argsPattern' in rule))
    .flatMap((rule) => textsAt(rule, 'commandPrefix'))
    .map((prefix) => ({ matches: command(`${prefix.trim()} *`), allows: true }));
}

async function rulesIn(path: string, text: string, agent?: string): Promise<Rule[]> {
  if (path.endsWith('.rules')) return prefixRules(text);
  if (path.endsWith('.toml')) return policyRules(text);
  const settings = parseJsonc(text, path);
  return agent === 'opencode' ? permissionTable(settings) : settingsRules(settings, agent === 'claude');
}

/**
 * The test of whether the project allows a use. The files are read at once, since the worker could later change one
 * that was trusted.
 */
export function projectAllows(agent: string | undefined, view?: ProjectView): () => Promise<Matcher> {
  const files = (view?.trusted ?? [])
    .filter(({ holds }) => holds.some((word) => HOLDING.includes(word)))
    .map(({ path }) => ({ path, text: textOf(path) }));
  return async () => {
    const lists = await Promise.all(files.map(({ path, text }) => rulesIn(path, text, agent)));
    return (use) => {
      const rulings = lists.map((rules) => rules.findLast(({ matches }) => matches(use))?.allows);
      return rulings.includes(true) && !rulings.includes(false);
    };
  };
}
