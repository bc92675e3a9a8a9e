// Tells whether a rule in a project's policies asks about a command or an edit.
import { filesIn, textsAt } from '../../../project/files.ts';
import type { Launch, LaunchSettings } from '../../profile.ts';
import { CONDITIONS, projectFolders, rulesIn } from './denials.ts';
import type { Rule } from './policy.ts';

const hasCondition = (rule: Rule) => CONDITIONS.some((key) => key in rule);
const isFor = (rule: Rule, ...tools: string[]) =>
  !rule.mcpName && textsAt(rule, 'toolName').some((name) => name === '*' || tools.includes(name));

/** Whether a pattern for a tool's arguments matches a file's path. One that is no regular expression matches none. */
function matchesPath(pattern: string, file_path: string): boolean {
  try {
    return new RegExp(pattern).test(JSON.stringify({ file_path }));
  } catch {
    return false;
  }
}

const matchesCommand = (rule: Rule, command: string) =>
  hasCondition(rule)
    ? textsAt(rule, 'commandPrefix').some((prefix) => `${command} `.startsWith(`${prefix.trim()} `))
    : isFor(rule, 'run_shell_command');

const matchesEdit = (rule: Rule, path: string) =>
  isFor(rule, 'write_file', 'replace') &&
  (!hasCondition(rule) || textsAt(rule, 'argsPattern').some((pattern) => matchesPath(pattern, path)));

/** Of the rules that match, the heaviest decides. The policies are read once, at the worker's first command or edit. */
export function askingRules(settings: LaunchSettings): Pick<Launch, 'asksAbout' | 'asksAboutEdit'> {
  const policies = filesIn(projectFolders(settings), ['policies']);
  if (!policies.length) return {};
  let rules: Promise<Rule[]> | undefined;
  async function asks(matches: (rule: Rule) => boolean): Promise<boolean> {
    rules ??= rulesIn(policies, () => {});
    const [heaviest] = (await rules).filter(matches).sort((a, b) => Number(b.priority ?? 0) - Number(a.priority ?? 0));
    return heaviest?.decision === 'ask_user';
  }
  return {
    asksAbout: (command) => asks((rule) => matchesCommand(rule, command)),
    asksAboutEdit: (path) => asks((rule) => matchesEdit(rule, path)),
  };
}
