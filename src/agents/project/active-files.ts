// Finds the files of a project from which an agent would run or allow something.
import { join } from 'node:path';
import { sha256 } from '../../system/hash.ts';
import { isObject, parseJsonc } from '../../system/jsonc.ts';
import { isFolder, isInside } from '../../system/paths.ts';
import { bytesOf, filesUnder, settingsIn, textOf } from './files.ts';
import { activeFields } from './markdown.ts';
import type { Entry, Format, ProjectFacts } from './table.ts';

export interface ActiveFile {
  path: string;
  /** What makes the file need trust: the keys of its settings, or a word such as `plugins`. */
  holds: string[];
  digest: string;
}

export const UNPARSED = 'settings that cannot be parsed';

/** Variables that steer Gemini CLI or Qwen Code or the programs that they start, or send the user's key elsewhere. */
const ACTIVE_VARIABLE =
  /^\s*(?:export\s+)?(?:(?:GEMINI|QWEN)_(?!API_KEY\b|MODEL\b)|(?:OPENAI|ANTHROPIC|GOOGLE_\w+)_BASE_URL|CODE_ASSIST_ENDPOINT|SANDBOX|SEATBELT|NODE_OPTIONS|BASH_|ENV\b|LD_|DYLD_|GIT_|RIPGREP_|BROWSER\b)/m;
const TOML_TEXT = /"""[\s\S]*?"""|'''[\s\S]*?'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*/g;
const RESTRICTING = /decision\s*=\s*["'](?:forbidden|prompt|deny|ask_user)["']/;

const leavesOf = (value: unknown): unknown[] => (isObject(value) ? Object.values(value).flatMap(leavesOf) : [value]);
const isEmpty = (value: unknown) => leavesOf(value).flat().length === 0;

/** The dotted keys of the settings that are not passive. */
function activeKeys(settings: Record<string, unknown>, passiveKeys: readonly string[], prefix = ''): string[] {
  return Object.entries(settings).flatMap(([name, value]) => {
    const key = `${prefix}${name}`;
    if (isEmpty(value) || passiveKeys.includes(key)) return [];
    if (leavesOf(value).every((leaf) => passiveKeys.includes(`${key}=${leaf}`))) return [];
    const isMixed = isObject(value) && passiveKeys.some((passive) => passive.startsWith(`${key}.`));
    return isMixed ? activeKeys(value, passiveKeys, `${key}.`) : [key];
  });
}

function activeJsonKeys(path: string, passiveKeys: readonly string[]): string[] {
  try {
    const text = textOf(path);
    // The parser drops this key, and an agent's own merging of settings may not.
    return text.includes('__proto__') ? ['__proto__'] : activeKeys(parseJsonc(text, path), passiveKeys);
  } catch {
    return [UNPARSED];
  }
}

/** The first word of each table and of each key before the first table. A key in quotes shows as `""`. */
function activeTomlKeys(path: string, passiveKeys: readonly string[]): string[] {
  const bare = textOf(path).replace(TOML_TEXT, (text) => (text.startsWith('#') ? '' : '""'));
  const [top = ''] = bare.split(/^\s*\[/m);
  const keys = [...top.matchAll(/^\s*([\w"-]+)[^=\n]*=/gm), ...bare.matchAll(/^\s*\[+\s*([\w"-]+)/gm)];
  return [...new Set(keys.flatMap(([, key = '']) => (passiveKeys.includes(key) ? [] : key)))];
}

/** The text of each rule that allows. One that names no decision does, in Codex 0.177.3. */
export function allowingRules(text: string): string[] {
  const [, ...rules] = text.replace(/^\s*#.*/gm, '').split(/\b(?:prefix|network)_rule\s*\(|\[\[\s*rule\s*\]\]/);
  return rules.filter((rule) => !RESTRICTING.test(rule));
}

const JUDGES: Record<Format, (path: string, passiveKeys: readonly string[]) => string[] | boolean> = {
  any: () => true,
  json: activeJsonKeys,
  toml: activeTomlKeys,
  markdown: (path) => /\.md$/i.test(path) && activeFields(textOf(path)),
  variables: (path) => ACTIVE_VARIABLE.test(textOf(path)),
  rules: (path) => /\.(?:rules|toml)$/.test(path) && allowingRules(textOf(path)).length > 0,
};

/** An agent that adds its `stampedKey` to a file may lay the file out anew, so there only the values count. */
function digestOf(path: string, stampedKey?: string): string {
  const { [stampedKey ?? '']: _stamp, ...values } = stampedKey ? settingsIn(path) : {};
  return sha256(Object.keys(values).length ? JSON.stringify(values) : bytesOf(path));
}

/** The active files of one entry in one folder, and the paths under which they were looked for. */
export function examine(folder: string, entry: Entry, { passiveKeys }: ProjectFacts) {
  const top = join(folder, entry.path);
  // A folder in a settings file's place, such as a Python environment named .env, is nothing to the agent.
  const all = /\.(?:env|jsonc?|toml)$/.test(entry.path) && isFolder(top) ? [] : filesUnder(top);
  // To Claude Code 2.1.353, a skill's folder with a manifest is a plugin, with hooks and servers of its own.
  const plugins = all.flatMap((path) => /^(.*)\/\.claude-plugin\/plugin\.json$/.exec(path)?.[1] ?? []);
  const files = all.flatMap((path): ActiveFile[] => {
    const isPlugin = plugins.some((plugin) => isInside(plugin, path));
    const found = isPlugin ? ['plugins'] : JUDGES[entry.format](path, passiveKeys);
    const holds = found === true ? [entry.holds ?? entry.path] : found || [];
    return holds.length ? [{ path, holds, digest: digestOf(path, entry.stampedKey) }] : [];
  });
  if (!entry.scripts || !files.some(({ holds }) => holds.includes('hooks'))) return { all, files, searched: [top] };
  const scripts = join(folder, entry.scripts);
  for (const path of filesUnder(scripts)) files.push({ path, holds: ['scripts of hooks'], digest: digestOf(path) });
  return { all, files, searched: [top, scripts] };
}

export const withoutRepeats = (files: ActiveFile[]): ActiveFile[] => [
  ...new Map(files.map((file) => [file.path, file])).values(),
];
