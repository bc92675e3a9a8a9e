import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as z from 'zod';
import { DispatchError } from '../../../core/errors.ts';
import { parseJson } from '../../../core/parse.ts';
import { randomHex } from '../../../system/hash.ts';
import { packagePath } from '../../../system/package.ts';
import { ASK_SERVER } from '../../ask-user.ts';
import type { AgentOptions } from '../../driver.ts';
import {
  type AcpProfile,
  type Launch,
  type LaunchSettings,
  NO_TIME_LIMIT_MS,
  shieldSlash,
  TESTED_CAPABILITIES,
} from '../profile.ts';
import { pluginGuard } from './opencode/plugin-guard.ts';
import { projectSettings } from './opencode/project.ts';
import { askingRules } from './opencode/rules.ts';
import { AGENT, FAILURE, type PluginSettings, RETRY, WARNING } from './opencode/settings.ts';

const TOOLS = ['bash', 'edit', 'glob', 'grep', 'read', 'skill', 'todowrite', 'webfetch', 'websearch'];

function checkTools({ allowedTools = [], disallowedTools = [] }: AgentOptions): void {
  const isKnown = (tool: string) => TOOLS.includes(tool) || (/^[\w-]+_[\w-]+$/.test(tool) && tool !== 'apply_patch');
  const unknown = [...allowedTools, ...disallowedTools].find((tool) => !isKnown(tool));
  if (!unknown) return;
  const hint = `Name ${TOOLS.join(', ')} or SERVER_TOOL. edit stands for write and apply_patch too.`;
  throw new DispatchError('invalid_input', `OpenCode cannot offer or withhold a tool "${unknown}".`, hint);
}

function withPlugin(inlineConfig: string, file: string): string {
  const own = parseJson(z.looseObject({ plugin: z.array(z.unknown()).default([]) }), inlineConfig || '{}');
  if (!own) {
    const hint = 'Write it as a JSON object with no comments, or move it to opencode.json.';
    throw new DispatchError('config_error', 'OPENCODE_CONFIG_CONTENT cannot be read.', hint);
  }
  const plugin = [pathToFileURL(packagePath('dist', 'opencode-plugin.js')).href, { file }];
  return JSON.stringify({ ...own, plugin: [...own.plugin, plugin] });
}

function launch(task: LaunchSettings): Launch {
  const { program, permission, instructions, stateDir, options = {} } = task;
  checkTools(options);
  const file = join(stateDir, 'opencode-plugin.json');
  const settings: PluginSettings = {
    permission,
    instructions,
    askTool: `${ASK_SERVER}_ask_user`,
    servers: Object.keys(task.servers),
    systemPrompt: options.systemPrompt,
    allowedTools: options.allowedTools,
    disallowedTools: options.disallowedTools,
    shell: task.wrapper,
    project: projectSettings(task),
    toolTimeoutMs: NO_TIME_LIMIT_MS,
    inlineConfig: program.env.OPENCODE_CONFIG_CONTENT ?? '',
  };
  const guard = pluginGuard(task);
  const asksAboutPath = askingRules(settings.project.rules, 'edit');
  const top = settings.project.folders.at(-1) ?? task.cwd;
  return {
    args: ['acp', '--hostname', '127.0.0.1'],
    env: {
      // OpenCode 1.19.5 serves its whole API on a port beside ACP, to anyone unless it has a password.
      OPENCODE_SERVER_PASSWORD: randomHex(24),
      OPENCODE_CONFIG_CONTENT: withPlugin(settings.inlineConfig, file),
      // OpenCode would obey the rules in opencode.json and .opencode/, and run their tools and servers without asking.
      ...(settings.project.isLoaded ? {} : { OPENCODE_DISABLE_PROJECT_CONFIG: '1' }),
      ...guard.env,
    },
    files: { [file]: JSON.stringify(settings) },
    prepare: guard.prepare,
    asksAbout: askingRules(settings.project.rules),
    // OpenCode matches a path from the top of the repository.
    asksAboutEdit: asksAboutPath && ((path) => asksAboutPath(relative(top, path))),
  };
}

export const opencode: AcpProfile = {
  command: 'opencode',
  tested: '1.19.5',
  install: 'npm install -g opencode-ai',
  login: 'Run: opencode auth login',
  stateFiles: ['.local/share/opencode/auth.json', '.config/opencode/opencode.json', '.config/opencode/opencode.jsonc'],
  capabilities: {
    ...TESTED_CAPABILITIES,
    fork: 'supported',
    effort: 'supported',
    system_prompt: 'supported',
    replace_system_prompt: 'supported',
    images: 'supported',
    allowed_tools: 'supported',
  },
  launch,
  shell: {
    tools: ['bash'],
    isCommand: 'true',
    usesLoginShell: true,
    read: (script) => ({ command: script.replace(/^true; /, ''), confined: script }),
  },
  modes: { read_only: AGENT, ask: AGENT, auto: AGENT, danger: AGENT },
  config: ({ options }): Record<string, string> => (options?.effort ? { effort: options.effort } : {}),
  // Only the plugin's updates name the tool. OpenCode's own updates replace the arguments with a part of them, or none.
  describe: (call) => (call.name ? call : { ...call, rawInput: undefined }),
  usage: 'chunks',
  retryText: new RegExp(`^${RETRY}`),
  warningText: new RegExp(`^${WARNING}`),
  errorText: new RegExp(`^${FAILURE}`),
  deniedText: /rule which prevents you from using this specific tool call/,
  plainText: shieldSlash,
  loginShowsInModels: true,
};
