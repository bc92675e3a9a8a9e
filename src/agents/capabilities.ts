/**
 * How an agent has a capability. An `emulated` one works through dispatch, with a warning. An `unsupported` one is
 * refused.
 */
export type Support = 'supported' | 'emulated' | 'unsupported';

interface Meaning {
  what: string;
  /** How dispatch emulates the capability for an agent that lacks it. Unset where there is no emulation. */
  emulation?: string;
}

export const CAPABILITIES = {
  read_only: { what: 'be held to read_only' },
  approvals: { what: 'ask before each edit or command' },
  ask_user: { what: 'ask the user through a tool', emulation: 'it can ask through mailbox files' },
  steer: { what: 'take a message during a turn', emulation: 'the message becomes its next turn' },
  resume: { what: 'continue its own conversation', emulation: 'each turn starts from a checkpoint' },
  fork: { what: 'fork a conversation', emulation: 'the new task starts from a checkpoint' },
  session_id: { what: 'adopt a conversation begun outside' },
  ephemeral: { what: 'run without saving its conversation' },
  model: { what: 'be given a model' },
  effort: { what: 'be given an effort' },
  max_turns: { what: 'limit its turns', emulation: 'dispatch counts its rounds of tool calls, and stops it' },
  max_budget_usd: {
    what: 'limit its spending',
    emulation: 'dispatch stops it once its reported or estimated cost is over the limit',
  },
  system_prompt: { what: 'add to its system prompt', emulation: 'the text opens its first message' },
  replace_system_prompt: { what: 'replace its system prompt' },
  output_schema: { what: 'give a result that fits a schema' },
  images: { what: 'take an image', emulation: "it is given the image's path" },
  add_dirs: { what: 'work in further directories' },
  allow: { what: 'have commands allowed by prefix' },
  allowed_tools: { what: 'be limited to some tools' },
  disallowed_tools: { what: 'have tools withheld' },
  mcp_config: { what: 'be given MCP servers' },
  cost: { what: 'report its cost', emulation: "it is estimated from the tokens and the model's prices" },
} as const satisfies Record<string, Meaning>;

export type Capability = keyof typeof CAPABILITIES;

/** One agent's column of the capability table. A capability that is left out is unsupported. */
export type Capabilities = Readonly<Partial<Record<Capability, Exclude<Support, 'unsupported'>>>>;

export const supportOf = (column: Capabilities, capability: Capability): Support => column[capability] ?? 'unsupported';

export const meaningOf = (capability: Capability): Meaning => CAPABILITIES[capability];

/** The capabilities that the runner provides for every agent that speaks a two-way protocol. */
export const BY_THE_RUNNER = {
  output_schema: 'supported',
  steer: 'emulated',
  resume: 'emulated',
  fork: 'emulated',
  max_turns: 'emulated',
  system_prompt: 'emulated',
  images: 'emulated',
} as const satisfies Capabilities;

/** A remote agent keeps its own permissions, model and limits, and sees none of this machine's files. */
export const A2A_CAPABILITIES: Capabilities = {
  ...BY_THE_RUNNER,
  max_turns: undefined,
  images: undefined,
  ask_user: 'supported',
  resume: 'supported',
};

/** A plain command is given `DISPATCH_MODEL`, and keeps no conversation that could be saved. */
export const COMMAND_CAPABILITIES: Capabilities = {
  ...BY_THE_RUNNER,
  max_turns: undefined,
  ask_user: 'emulated',
  model: 'supported',
  ephemeral: 'supported',
};
