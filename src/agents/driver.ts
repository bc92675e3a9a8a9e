import type { EventOf } from '../core/events.ts';
import type { Effort } from '../core/options.ts';
import type { Permission } from '../core/permission.ts';
import type { QuestionRequest } from './ask-user.ts';
import type { McpServer } from './mcp-servers.ts';
import type { ProjectView } from './project/view.ts';

/** A program to run, with the user's settings for it applied. */
export interface Program {
  /** The agent's name, for messages. */
  name: string;
  /** An absolute path, or the URL of a remote agent. */
  command: string;
  /**
   * Set for a remote agent, which has no process. The headers are the config's, with their variables not yet filled in.
   */
  remote?: { headers: Readonly<Record<string, string>> };
  /** The config's arguments. They stand before the driver's own, so `node agent.js` can be a program. */
  args: readonly string[];
  /** The whole environment. */
  env: Readonly<Record<string, string>>;
}

/** What it takes to continue a conversation in a new process. */
export interface SessionRef {
  id: string;
  /** The agent's own running totals as last seen, for one that reports usage cumulatively. */
  totals?: Record<string, number>;
  /** Continue in a copy under a new id, and leave this session as it is. The value is its task's `stateDir`. */
  forkFrom?: string;
}

export type AgentEvent =
  | EventOf<'message' | 'thought' | 'tool_call' | 'tool_result' | 'file_change' | 'plan' | 'retry' | 'warning' | 'raw'>
  | (EventOf<'session'> | (EventOf<'usage'> & Pick<SessionRef, 'totals'>));

export type { QuestionRequest };

/** What an edit does to one file, in whichever form its agent states that. */
export type FileChange = { path: string } & (
  | { content: string }
  | { replacements: { from: string; to: string; all?: boolean }[] }
  /** The hunks of a unified diff, or the agent's own patch. */
  | { patch: string; movesTo?: string }
  | { deletes: true }
);

/** Something that the agent wants to do and may not do unasked. */
export type Action = {
  /** A rule for the agent, the user's or the project's, says that this must be asked about. */
  mustAsk?: boolean;
} & (
  | {
      kind: 'command';
      /** What the model wrote, without the shell that the agent wraps around it. */
      command: string;
      cwd?: string;
      /**
       * `inside`: the command will pass through the wrapper, so it can be confined. `outside`: the model asks, in its
       * agent's own way, to leave the sandbox. Unset: nothing can confine it.
       */
      sandbox?: 'inside' | 'outside';
    }
  /** `paths` are absolute. An empty list means that they are unknown. */
  | { kind: 'edit'; paths: string[]; changes?: FileChange[] }
  /** `reads` is set for a tool that does nothing but read those absolute paths. */
  | { kind: 'tool'; name: string; input: string; reads?: string[] }
);

/** `unasked` marks an action that the user has not allowed, so that an agent's rule which asks about it still must. */
export type Decision = { allow: true; unasked?: boolean } | { allow: false; reason: string };

/** How an agent's commands reach the wrapper script, which runs them in the sandbox of dispatch. */
export interface ShellRoute {
  /**
   * Set where the wrapper stands in for the agent's shell. It is a bash test on the wrapper's arguments and variables
   * that holds for the worker's commands, and not for what the agent runs for itself, such as the user's hooks.
   */
  isCommand?: string;
  /** True if the agent finds the wrapper as `bash` on PATH, where a launcher could put another before it. */
  isOnPath?: boolean;
  /** True if the agent runs commands in the user's shell, and not always in bash. */
  usesLoginShell?: boolean;
  /**
   * Finds the model's command in the script that the agent made of it. A script that writes a file for the agent is
   * changed to write `scratch`, which is afterwards copied to `copyTo`.
   */
  read?(script: string, scratch: string): { command: string; confined: string; copyTo?: string };
  /** Set where the wrapper is the agent's hook. Gives the reply that replaces a call's command by `redirect`'s. */
  hook?(input: unknown, redirect: (command: string) => string): object | undefined;
}

/** A driver's hold on the sandbox of dispatch. */
export interface SandboxControl {
  /** Whether that sandbox confines the commands that pass through the wrapper. */
  works: Promise<boolean>;
  /** Makes a command pass through the wrapper. */
  redirect(command: string): string;
  /** Adds the user's own restrictions for the agent, as absolute paths. */
  restrict(paths: { hidden: string[]; readOnly: string[] }): void;
  /** What an agent's own sandbox needs where that of dispatch does not work. Nothing where the user wants none. */
  forOwnSandbox(): { writable: string[]; env: Record<string, string> } | undefined;
}

/** Sees each process of a conversation and every byte that it prints. */
export interface ProcessObserver {
  spawned(pid: number): void;
  output(stream: 'stdout' | 'stderr', chunk: Buffer): void;
}

/**
 * The options of a run. A driver is given only those that its agent's column of the capability table calls supported.
 */
export interface AgentOptions {
  effort?: Effort;
  maxTurns?: number;
  maxBudgetUsd?: number;
  /** Stands in for the agent's own system prompt. `instructions` are still added to it. */
  systemPrompt?: string;
  /**
   * The only tools that the model is offered beside `ask_user`, by the agent's names. The list grants no permission.
   */
  allowedTools?: readonly string[];
  disallowedTools?: readonly string[];
  mcpServers?: Record<string, McpServer>;
  /** The agent saves nothing of the conversation. */
  ephemeral?: boolean;
}

export interface Image {
  path: string;
  mediaType: string;
}

export interface ConversationSettings {
  program: Program;
  cwd: string;
  permission: Permission;
  model?: string;
  /** Continue this conversation. If the agent no longer has it, `open` or the first `send` fails as `session_not_found`. */
  session?: SessionRef;
  /** Text to add to the agent's system prompt. */
  instructions: string;
  /** A private folder that outlives the process, for session files and generated settings. */
  stateDir: string;
  /** Folders outside `cwd` that count as workspace. */
  extraDirs: readonly string[];
  /** Folders outside `cwd` that the worker reads without asking: those of its skills, and the rest of its worktree. */
  readDirs?: readonly string[];
  /** The path of the wrapper script, where commands are to pass through it. */
  wrapper?: string;
  /** What the agent may load of the project's files. Without it, none that needs trust. */
  project?: ProjectView;
  options?: AgentOptions;
}

export interface ConversationSetup extends ConversationSettings {
  observer: ProcessObserver;
  /** Set together with `wrapper`. */
  sandbox?: SandboxControl;
  emit(event: AgentEvent): void;
  /** Resolves with the user's answer, however long that takes. Abort `signal` to withdraw the question. */
  ask(question: QuestionRequest, signal?: AbortSignal): Promise<string>;
  /**
   * Decides by the task's permission, and asks the user where that is needed. The caller records each refusal, so a
   * driver sets `denied` on a tool result only for what the agent or its sandbox refused by itself.
   */
  approve(action: Action, signal?: AbortSignal): Promise<Decision>;
}

/** The final message, or word that the result is everything that the program printed. */
export type TurnResult = { text: string } | { stdout: true };

export interface Conversation {
  /** The name of the agent's own sandbox, where that confines its commands in place of the one of dispatch. */
  ownSandbox?: string;
  /** Runs one turn, with all that was steered into it. Rejects with a classified `DispatchError`. */
  send(text: string, images?: readonly Image[]): Promise<TurnResult>;
  /** Adds a message to the turn under way. False means that it was not taken, and must be sent as a turn. */
  steer(text: string): Promise<boolean>;
  /** Asks the agent to stop the turn under way. The pending `send` then settles, either way. */
  interrupt(): Promise<void>;
  /** Lets the program end by itself, and resolves when it has. The caller kills what takes too long. */
  close(): Promise<void>;
}

export interface ModelInfo {
  id: string;
  /** The full id that `id` stands for today, where `id` is an alias such as Claude Code's `sonnet`. */
  resolved?: string;
  name?: string;
  default?: boolean;
}

/** What a program says about itself, with no model call. */
export interface Probe {
  /** Whether the program has a login. It is `unknown` where the program cannot tell before it calls the model. */
  auth: 'ok' | 'missing' | 'unknown';
  /** The means of login in use, such as `ANTHROPIC_API_KEY` or `subscription`. Never a secret. */
  auth_source?: string;
  models: ModelInfo[];
}

export interface Driver {
  /** False where each turn is a new process that remembers nothing. */
  keepsSession: boolean;
  /**
   * True if the agent's question outlives our process. Parking then does not interrupt the agent, and the answer is
   * sent as it was given.
   */
  keepsQuestions?: boolean;
  /** Set for an agent whose commands dispatch can confine. */
  shell?: ShellRoute;
  /** The arguments and variables that `open` adds to the program's. It starts and writes nothing. */
  launch(settings: ConversationSettings): { args: readonly string[]; env?: Readonly<Record<string, string>> };
  open(setup: ConversationSetup): Promise<Conversation>;
  /** Asks the program about its login and its models. Ends the processes that it started when `signal` aborts. */
  probe(program: Program, cwd: string, signal: AbortSignal): Promise<Probe>;
}
