// Writes the task's permission as rules of Gemini CLI's admin tier, above the user's rules, which may allow a tool.
import { join } from 'node:path';
import type { Permission } from '../../../../core/permission.ts';
import { userHome } from '../../../../system/project-paths.ts';
import { ASK_SERVER } from '../../../ask-user.ts';
import type { Program } from '../../../driver.ts';
import { inlineToml } from '../../../inline-toml.ts';
import { projectOf } from '../../../project/view.ts';
import type { LaunchSettings } from '../../profile.ts';

export type Rule = Record<string, unknown>;

const GUARDED = ['run_shell_command', 'write_file', 'replace', 'web_fetch', 'google_web_search'];
/** Tools that only read a skill or what a background command has printed. Gemini CLI would ask about them. */
const ONLY_READING = ['activate_skill', 'list_background_processes', 'read_background_output'];

/** Where each group of rules starts. The rule with the highest priority that matches decides. */
const FIXED_PRIORITY = 999;
export const DENIALS_PRIORITY = 990;
const OFFERED_PRIORITY = 10;

export const ownFolder = ({ env }: Program): string => join(env.GEMINI_CLI_HOME || userHome(env), '.gemini');

export const isGuarded = (name: string): boolean => GUARDED.includes(name) || name.startsWith('mcp_');

/** Only a rule with a pattern keeps Gemini CLI 0.72.0 from running the commands that it thinks safe. */
export const guardOf = (permission: Permission): { decision: string; argsPattern?: string } =>
  permission === 'danger' ? { decision: 'allow' } : { decision: 'ask_user', argsPattern: '.' };

/** Each rule as TOML. The first that matches decides. Neighbours with one decision share a priority. */
export function spellRules(rules: Rule[], highest: number): string[] {
  let priority = highest + 1;
  return rules.map((rule, at) => {
    if (rule.decision !== rules[at - 1]?.decision) priority--;
    const fields = Object.entries({ ...rule, priority }).filter(([, value]) => value !== undefined);
    return `[[rule]]\n${fields.map(([key, value]) => `${JSON.stringify(key)} = ${inlineToml(value)}\n`).join('')}\n`;
  });
}

export function policy(settings: LaunchSettings): string {
  const { permission, options: { allowedTools, disallowedTools = [] } = {} } = settings;
  const declaresTools = projectOf('gemini', settings).trusted.some(({ holds }) =>
    holds.includes('tools.discoveryCommand'),
  );
  const guard = guardOf(permission);
  const fixed = [
    { toolName: '*', mcpName: ASK_SERVER, decision: 'allow' },
    // Leaving plan mode would change the approval mode.
    { toolName: ['enter_plan_mode', 'exit_plan_mode', ...disallowedTools], decision: 'deny' },
  ];
  const offered = allowedTools
    ? [
        ...allowedTools.filter(isGuarded).map((toolName) => ({ toolName, ...guard })),
        ...allowedTools.filter((name) => !isGuarded(name)).map((toolName) => ({ toolName, decision: 'allow' })),
        { toolName: '*', decision: 'deny' },
      ]
    : [
        { toolName: ONLY_READING, decision: 'allow' },
        // No pattern names the tools that a project's settings declare, and those settings may allow them too.
        { toolName: declaresTools ? '*' : GUARDED, ...guard },
        { toolName: '*', mcpName: '*', ...guard },
      ];
  const isFree = permission === 'danger' && !allowedTools;
  return [...spellRules(fixed, FIXED_PRIORITY), ...spellRules(isFree ? [] : offered, OFFERED_PRIORITY)].join('');
}
