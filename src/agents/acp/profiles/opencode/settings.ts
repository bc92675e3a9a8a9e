import type { Permission } from '../../../../core/permission.ts';

/** The agent that the plugin adds. A session that does not offer it has no plugin, and is refused. */
export const AGENT = 'dispatch';
/** How the plugin's notices begin. They travel as message text. */
export const RETRY = 'OpenCode retries: ';
export const WARNING = 'OpenCode warns: ';
export const FAILURE = 'OpenCode got status ';

/** What the profile hands to the plugin. */
export interface PluginSettings {
  permission: Permission;
  askTool: string;
  instructions: string;
  systemPrompt?: string;
  allowedTools?: readonly string[];
  disallowedTools?: readonly string[];
  /** The wrapper that stands in for the shell. */
  shell?: string;
  toolTimeoutMs: number;
  /** The user's own value of `OPENCODE_CONFIG_CONTENT`. */
  inlineConfig: string;
}
