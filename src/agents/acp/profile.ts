import type { Permission } from '../../core/permission.ts';
import type { AgentFacts } from '../agent-facts.ts';
import { BY_THE_RUNNER, type Capabilities } from '../capabilities.ts';
import type { ConversationSettings, Program, QuestionRequest, ShellRoute } from '../driver.ts';
import type { McpServer } from '../mcp-servers.ts';
import type { Tokens, ToolCall } from './protocol.ts';

/** The longest that a timer runs, for an agent whose limit on a tool call cannot be switched off. */
export const NO_TIME_LIMIT_MS = 2 ** 31 - 1;

export interface LaunchSettings extends ConversationSettings {
  /** The task's MCP servers, which may hold secrets, and `ASK_SERVER`, which holds none. A probe has no servers. */
  servers: Record<string, McpServer>;
}

export interface Launch {
  args: readonly string[];
  env?: Record<string, string>;
  /**
   * The contents of files, by path under `stateDir`. They are written at mode 0600, and removed when the program ends.
   */
  files?: Record<string, string>;
  /**
   * Work before a conversation's start, which a probe and a dry run skip. It may add to `warnings`. What
   * it writes under `stateDir` by itself stays there while the program shuts down.
   */
  prepare?(): Promise<void>;
  /** Whether a rule of the project asks about one command of a script. The agent does not say whose rule made it ask. */
  asksAbout?(command: string): boolean | Promise<boolean>;
  /** The same for an edit of the file at an absolute path. */
  asksAboutEdit?(path: string): boolean | Promise<boolean>;
  /** True if the agent is made to distrust the folder. */
  distrusts?: boolean;
  /** The project's instructions and skills that the agent keeps from its model. */
  briefing?: string;
  warnings?: readonly string[];
}

/** What a transcript says of one model request. */
export interface TranscriptEntry {
  id: string;
  tokens?: Tokens;
  /** Why the request failed, if the agent will retry it. */
  failure?: string;
  /** The HTTP status that stands for a failure which ends the turn. The failure's text is matched by `errorText`. */
  status?: number;
  /** The model's own text. A chunk that is part of this text is never taken for a notice of the program's. */
  reply?: string;
}

/** The agent's own record of a session, in JSON lines, for what it leaves out of the protocol. */
export interface Transcript {
  find(settings: ConversationSettings, sessionId: string): string | undefined;
  read(record: unknown): TranscriptEntry | undefined;
}

/** How one program speaks ACP. Whatever is left out follows the protocol. */
export interface Dialect {
  /** The arguments, variables and files that start the program. This function starts and writes nothing. */
  launch(settings: LaunchSettings): Launch;
  /** How the agent's commands reach the sandbox. `tools` are those that start one through its shell. */
  shell?: ShellRoute & { tools?: readonly string[] };
  /**
   * How the agent gets `servers`: in the request that opens the session (the default), from `launch`, or not at all.
   */
  serversBy?: 'session' | 'launch' | 'none';
  /** How the agent gets the model: in a request once the session is open (the default), or from `launch`. */
  modelBy?: 'session' | 'launch';
  /** The name that `launch` takes for a model, from the one in a session's list. */
  modelId?(listed: string): string;
  /** Set for an agent that starts no MCP server in a folder that it does not trust. The text says how to trust one. */
  needsTrust?: string;
  /** True if the agent would begin a turn before its MCP servers are up. The driver then waits for `ask_user`'s. */
  startsServersLate?: boolean;
  /** The mode to set whenever a session opens, by its id or the end of its id. */
  modes?: Partial<Record<Permission, string>>;
  /** The values for `session/set_config_option`, by option id, to set whenever a session with these models opens. */
  config?(settings: ConversationSettings, listed: readonly string[]): Record<string, string>;
  /**
   * What the agent's token counts cover. In a prompt's response: the `turn` (the default), or the life of the
   * `process`. With `chunks`, each model request has its own count in `_meta.usage`.
   */
  usage?: 'turn' | 'process' | 'chunks';
  /** True if a refused tool call ends the agent's turn. The driver then prompts the agent to go on. */
  refusalEndsTurn?: boolean;
  /**
   * True if the agent's `max_tokens` means that a request would not fit the context window, not that a reply was cut.
   */
  stopsBeforeOverflow?: boolean;
  /** The method by which the agent asks for steered messages, between its tool calls. */
  steeringPoll?: string;
  /** Another name for `ask_user`, for an agent that has a tool of that name itself. */
  askName?: string;
  /** How long a call of `ask_user` may take, where the agent's limit cannot be lifted. The model then calls again. */
  askLimitMs?: number;
  /**
   * Reads the questions from a permission request of the agent's own question tool. The reply takes `answers`, by
   * position.
   */
  questions?(call: ToolCall): QuestionRequest[] | undefined;
  /** Fills in or corrects what an update says of a tool call. */
  describe?(call: ToolCall): ToolCall;
  transcript?: Transcript;
  /** Matches the output of a failed call that the agent refused by itself. */
  deniedText?: RegExp;
  /** Matches a chunk of message text that is the program's own notice, and not the model's. */
  noticeText?: RegExp;
  /** Matches a chunk of message text that the user must see, such as a notice that the agent ignores an option. */
  warningText?: RegExp;
  /** Matches a chunk of message text that reports a failure, where the end of the turn hides it or its kind. */
  errorText?: RegExp;
  /** Matches a chunk of thought or message text that announces a retry. */
  retryText?: RegExp;
  /** Matches the agent's error for a session that it does not have, where that error lacks the protocol's code. */
  unknownSession?: RegExp;
  /** Keeps a prompt from being taken for a command. The default puts a space before a leading slash. */
  plainText?(text: string): string;
  /** The model in use, where a session names none. */
  defaultModel?(program: Program): string | undefined;
  /** True if the agent opens a session without a login, and then offers no model. */
  loginShowsInModels?: boolean;
  /** The login in use, or `false` for none, where opening a session does not show that. Never a secret. */
  authSource?(program: Program): string | false | undefined;
}

/** A `plainText` for an agent that trims a prompt before it looks for a command. The added space has no width. */
export const shieldSlash = (text: string): string => (/^\s*\//.test(text) ? `\u200b${text}` : text);

/** An ACP agent that is built in: its row of the table, and its dialect. */
export type AcpProfile = AgentFacts & Dialect;

/**
 * The capabilities that ACP promises of any program. ACP leaves a program free to act without asking, so there is
 * neither `read_only` nor `approvals`. A program that cannot load a session or take a model says so when it is opened.
 */
export const ACP_CAPABILITIES: Capabilities = {
  ...BY_THE_RUNNER,
  ask_user: 'supported',
  resume: 'supported',
  session_id: 'supported',
  model: 'supported',
  allow: 'supported',
};

/** The capabilities of every profile that passes the shared tests. */
export const TESTED_CAPABILITIES: Capabilities = {
  ...ACP_CAPABILITIES,
  read_only: 'supported',
  approvals: 'supported',
  add_dirs: 'supported',
  disallowed_tools: 'supported',
  mcp_config: 'supported',
  max_budget_usd: 'emulated',
  cost: 'emulated',
};

/** The dialect of a program that is only a config entry, whose arguments start its ACP mode. */
export const GENERAL_DIALECT: Dialect = {
  launch: ({ program, permission }) => ({
    args: [],
    warnings: permission === 'danger' ? [] : [`${program.name} decides by its own settings what needs an approval.`],
  }),
  // The MCP SDKs give up after a minute, unless they are told otherwise.
  askLimitMs: 55_000,
};

/** The dialect of a program of which little more is known than the arguments that start its ACP mode. */
export const startedBy = (args: (permission: Permission) => string[]): Dialect => ({
  ...GENERAL_DIALECT,
  launch: (settings) => ({ ...GENERAL_DIALECT.launch(settings), args: args(settings.permission) }),
  plainText: shieldSlash,
});
