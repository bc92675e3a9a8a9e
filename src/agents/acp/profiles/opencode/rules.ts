import type { PluginSettings } from './settings.ts';

type Ruling = 'allow' | 'ask' | 'deny';
/** OpenCode's permission rules, by tool and then by pattern. The last rule that matches decides. */
export type Rules = Record<string, Ruling | Record<string, Ruling>>;

const HARMLESS = ['read', 'glob', 'grep', 'list', 'skill', 'todowrite', 'invalid'];

/** The task's permission and tools as OpenCode's rules. Of the user's own rules, only those that deny still count. */
export function rulesFor(settings: PluginSettings, own: Rules = {}): Rules {
  const { permission, allowedTools, disallowedTools = [], askTool } = settings;
  const levelOf = (tool: string): Ruling => {
    if (allowedTools && !allowedTools.includes(tool)) return 'deny';
    return permission === 'danger' || HARMLESS.includes(tool) ? 'allow' : 'ask';
  };
  const rules = new Map<string, Rules[string]>();
  const add = (tool: string, rule: Rules[string]) => {
    rules.delete(tool);
    rules.set(tool, rule);
  };
  for (const tool of ['*', ...HARMLESS, ...(allowedTools ?? [])]) add(tool, levelOf(tool));
  // Reading is free everywhere, and an edit or a command is asked about in its own right.
  add('external_directory', 'allow');
  add('doom_loop', 'allow');
  // A rule that does not deny matters only as an exception to an earlier one that does.
  let denies = false;
  for (const [tool, rule] of Object.entries(own)) {
    const level = tool === 'external_directory' ? 'allow' : levelOf(tool);
    const patterns = Object.entries(typeof rule === 'string' ? { '*': rule } : rule);
    denies ||= patterns.some(([, ruling]) => ruling === 'deny');
    if (!denies) continue;
    const narrowed = patterns.map(([pattern, ruling]) => [pattern, ruling === 'deny' ? ruling : level]);
    add(tool, { '*': level, ...Object.fromEntries(narrowed) });
  }
  // In OpenCode 1.19.5 a subagent's request for permission never reaches an ACP client, and the turn hangs.
  for (const tool of ['task', 'question', ...disallowedTools]) add(tool, 'deny');
  add(askTool, 'allow');
  return Object.fromEntries(rules);
}

/**
 * OpenCode 1.19.5 asks only about the programs that it finds in a command line, so `> file` would run unasked.
 * A line that could redirect or expand is given a program to find.
 */
export const askedAbout = (command: string): string => (/[<>$`(]/.test(command) ? `true; ${command}` : command);
