import { covers, coversCommand } from '../../../project/wildcard.ts';
import type { PluginSettings, Rules, Ruling } from './settings.ts';

interface Rule {
  tool: string;
  pattern: string;
  ruling: Ruling;
}

const HARMLESS = ['read', 'glob', 'grep', 'list', 'skill', 'todowrite', 'invalid'];
/** Given a pattern for one of these, OpenCode 1.19.5 cannot read its own config under ACP, and picks another model. */
const WITHOUT_PATTERNS = ['todowrite', 'question', 'webfetch', 'websearch', 'doom_loop'];

const meet = (a: string, b: string) => covers(a, b) || covers(b, a);
const overlap = (a: Rule, b: Rule) => meet(a.tool, b.tool) && meet(a.pattern, b.pattern);
const denies = ({ ruling }: Rule) => ruling === 'deny';

const listed = (rules: Rules): Rule[] =>
  Object.entries(rules).flatMap(([tool, rule]) =>
    Object.entries(typeof rule === 'string' ? { '*': rule } : rule).map(([pattern, ruling]) => ({
      tool,
      pattern,
      ruling,
    })),
  );

/** Tells whether the rule that decides on a command, or on a path to edit, asks in any file. It is unset if no rule does. */
export function askingRules(
  files: Rules[],
  name: 'bash' | 'edit' = 'bash',
): ((command: string) => boolean) | undefined {
  const lists = files.map((rules) => listed(rules).filter(({ tool }) => covers(tool, name)));
  if (!lists.flat().some(({ ruling }) => ruling === 'ask')) return undefined;
  return (command) =>
    lists.some((list) => list.findLast(({ pattern }) => coversCommand(pattern, command))?.ruling === 'ask');
}

/** The rules of one file that deny, with those that make an exception to an earlier one. */
function restricting(rules: Rules): Rule[] {
  const all = listed(rules);
  return all.filter(
    (rule, at) => denies(rule) || all.slice(0, at).some((other) => denies(other) && overlap(other, rule)),
  );
}

/** The rules of one file that deny without any exception. */
const unconditional = (rules: Rule[]) =>
  rules.filter((rule, at) => denies(rule) && !rules.slice(at).some((later) => !denies(later) && overlap(rule, later)));

/**
 * The task's permission and tools as OpenCode's rules. Of the project's rules and the user's, only those that deny
 * count, and the user's come last. `loaded` are those of OpenCode's own config.
 */
export function rulesFor(settings: PluginSettings, loaded: Rules[]): Rules {
  const { permission, allowedTools, disallowedTools = [], askTool, project } = settings;
  const levelOf = (tool: string): Ruling => {
    // Reading is free everywhere, and an edit or a command is asked about in its own right.
    if (tool === 'external_directory' || tool === 'doom_loop') return 'allow';
    if (allowedTools && !allowedTools.includes(tool)) return 'deny';
    return permission === 'danger' || HARMLESS.includes(tool) ? 'allow' : 'ask';
  };
  const table = new Map<string, Map<string, Ruling>>();
  // A tool has one place in the order, so a rule for many tools is also entered for each that has a place already.
  function add(tool: string, pattern: string, ruling?: Ruling): void {
    const patterns = table.get(tool) ?? new Map<string, Ruling>();
    if (!tool.includes('*')) table.delete(tool);
    table.set(tool, patterns);
    for (const [name, known] of table) {
      // OpenCode hides a tool from the model only if its last rule denies everything.
      const isHidden = [...known].at(-1)?.join() === '*,deny';
      if (!covers(tool, name) || (isHidden && ruling === 'deny')) continue;
      known.delete(pattern);
      known.set(pattern, ruling ?? levelOf(name));
    }
  }
  for (const tool of ['*', ...HARMLESS, ...(allowedTools ?? []), 'external_directory', 'doom_loop']) add(tool, '*');
  const files = [...project.rules, ...loaded, ...project.usersRules].map(restricting);
  // One file's exception must not lift what another file denies outright.
  for (const rule of [...files.flat(), ...files.flatMap(unconditional)]) {
    add(rule.tool, rule.pattern, denies(rule) ? 'deny' : undefined);
  }
  // In OpenCode 1.19.5 a subagent's request for permission never reaches an ACP client, and the turn hangs.
  for (const tool of ['task', 'question', ...disallowedTools]) add(tool, '*', 'deny');
  add(askTool, '*', 'allow');
  return Object.fromEntries(
    [...table].map(([tool, patterns]) => [
      tool,
      WITHOUT_PATTERNS.includes(tool) ? (patterns.get('*') ?? levelOf(tool)) : Object.fromEntries(patterns),
    ]),
  );
}

/**
 * OpenCode 1.19.5 asks only about the programs that it finds in a command line, so `> file` would run unasked.
 * A line that could redirect or expand is given a program to find.
 */
export const askedAbout = (command: string): string => (/[<>$`(]/.test(command) ? `true; ${command}` : command);
