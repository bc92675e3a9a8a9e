import type { Permission } from '../../../../core/permission.ts';

/** The agent that the plugin adds. A session that does not offer it has no plugin, and is refused. */
export const AGENT = 'dispatch';
/** How the plugin's notices begin. They travel as message text. */
export const RETRY = 'OpenCode retries: ';
export const WARNING = 'OpenCode warns: ';
export const FAILURE = 'OpenCode got status ';

export type Ruling = 'allow' | 'ask' | 'deny';
/** OpenCode's permission rules, by tool and then by pattern. The last rule that matches decides. */
export type Rules = Record<string, Ruling | Record<string, Ruling>>;

export interface ProjectSettings {
  /** True if OpenCode itself loads the project's config. Otherwise the plugin adds its instructions and skills. */
  isLoaded: boolean;
  /** The folders from the task's own up to the root of its repository. */
  folders: string[];
  rules: Rules[];
  /** The user's rules, where the project's may have replaced them. */
  usersRules: Rules[];
  /** Paths, patterns and URLs, as the project's config lists them. */
  instructions: string[];
  skillFolders: string[];
}

/** What the profile hands to the plugin. */
export interface PluginSettings {
  permission: Permission;
  askTool: string;
  /** The names of the MCP servers that come with the session. */
  servers: string[];
  instructions: string;
  systemPrompt?: string;
  allowedTools?: readonly string[];
  disallowedTools?: readonly string[];
  /** The wrapper that stands in for the shell. */
  shell?: string;
  project: ProjectSettings;
  toolTimeoutMs: number;
  /** The user's own value of `OPENCODE_CONFIG_CONTENT`. */
  inlineConfig: string;
}
