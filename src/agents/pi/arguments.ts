import { join } from 'node:path';
import { packagePath } from '../../system/package.ts';
import { askUserTool } from '../ask-user.ts';
import type { ConversationSettings } from '../driver.ts';
import { serverConfigs, toolArguments } from './options.ts';
import { projectArguments } from './project.ts';
import type { ExtensionSettings } from './protocol.ts';
import { SETTINGS_FLAG } from './wire.ts';

/** The search tools, which pi leaves off. It would search through the shell, where a search can need an approval. */
const SEARCH_TOOLS = ['grep', 'find', 'ls'];

/** A session file to continue, either itself or in a copy. */
export interface SessionSource {
  file: string;
  copy: boolean;
}

export const extensionFile = () => packagePath('dist', 'pi-extension.js');
export const settingsFile = (stateDir: string) => join(stateDir, 'pi-extension.json');
export const sessionFolder = (stateDir: string) => join(stateDir, 'pi-sessions');

const commonArguments = () => ['--mode', 'rpc', '--extension', extensionFile()];

export function conversationArguments(settings: ConversationSettings, source?: SessionSource): string[] {
  const { model, stateDir, options = {} } = settings;
  return [
    ...commonArguments(),
    ...[`--${SETTINGS_FLAG}`, settingsFile(stateDir)],
    ...(options.ephemeral ? ['--no-session'] : ['--session-dir', sessionFolder(stateDir)]),
    ...projectArguments(settings),
    ...(model ? ['--model', model] : []),
    ...(options.effort ? ['--thinking', options.effort] : []),
    ...toolArguments(options),
    ...(source ? [source.copy ? '--fork' : '--session', source.file] : []),
  ];
}

export function probeArguments(): string[] {
  return [...commonArguments(), '--no-session', '--no-approve', '--no-mcp'];
}

/**
 * Under `read_only` the tools that write are refused and not hidden: pi 1.10.0 saves the selection of tools in the
 * session, so hidden ones would stay away after a resume with more rights.
 */
export function extensionSettings({ permission, instructions, options = {} }: ConversationSettings): ExtensionSettings {
  const { name, description } = askUserTool;
  const guarded = permission !== 'danger';
  return {
    instructions,
    systemPrompt: options.systemPrompt,
    mcpServers: serverConfigs(options),
    askUser: { name, description, parameters: askUserTool.inputSchema() },
    freeTools: guarded ? ['read', ...SEARCH_TOOLS, 'tool_search', name] : 'all',
    addedTools: guarded ? SEARCH_TOOLS : [],
  };
}

/**
 * Keeps a prompt from running as a command, a skill or a template. pi 1.10.0 has no switch against those, but looks for
 * them only at a leading slash.
 */
export function asPlainText(text: string): string {
  return text.startsWith('/') ? ` ${text}` : text;
}
