// What each agent takes from a project, as seen in the tested versions.

/** Where an agent looks for an entry: in its working folder, in each folder up to the repository's root, or above too. */
export type Reach = 'cwd' | 'repository' | 'above';

/**
 * How to tell whether a file can run or allow something.
 * - `any`: every file can.
 * - `json`, `toml`: it has a setting that is not among the agent's `passiveKeys`.
 * - `markdown`: its front matter names hooks or servers.
 * - `variables`: it sets a variable that steers the agent or the programs that the agent starts.
 * - `rules`: it has a rule that allows.
 */
export type Format = 'any' | 'json' | 'toml' | 'markdown' | 'variables' | 'rules';

export interface Entry {
  /** A file or a folder, from a folder of the project. */
  path: string;
  format: Format;
  reach: Reach;
  /** What the file holds, in a word for the user. Left out where the file's own keys say that. */
  holds?: string;
  /** The folder where the scripts of the file's hooks are usually kept. It is trusted together with the hooks. */
  scripts?: string;
  /** A key that the agent itself writes to the file when it loads it. */
  stampedKey?: string;
}

/** What an agent stops telling its model in a folder that it distrusts. */
export interface Knowledge {
  /** The names of instruction files. */
  instructions: readonly string[];
  /** True if only the first of `instructions` that a folder has counts. */
  firstOnly?: boolean;
  /** The file whose `context.fileName` gives more names. */
  namedBy?: string;
  /** True if `@path` in an instruction file stands for that file's text. */
  imports?: boolean;
  /** True if a subfolder's instruction file is loaded once the model works there. */
  nested?: boolean;
  /** More instruction files, and folders of them. */
  more?: readonly string[];
  /** The folders of skills. */
  skills?: readonly string[];
}

export interface ProjectFacts {
  /** The folder that holds the user's own settings where it lies in the home folder. */
  userFolder?: string;
  entries: readonly Entry[];
  /** Settings that only restrict, or only choose text or a model, by dotted path. With `=VALUE`, only that value does. */
  passiveKeys: readonly string[];
  /** True if the agent gets no untrusted file under `danger` either. */
  heldUnderDanger?: boolean;
  /** Matches the hooks that can approve a tool call in place of dispatch. They never load under `ask` or `read_only`. */
  approvingHooks?: RegExp;
  knowledge?: Knowledge;
}

const words = (text: string) => text.split(/\s+/);
const each = (paths: string, entry: Omit<Entry, 'path'>): Entry[] => words(paths).map((path) => ({ path, ...entry }));

const FOLDER_TRUST_KEYS = words('$schema $version ui output privacy context.fileName tools.exclude mcp.excluded');

export const PROJECT_FACTS = {
  claude: {
    userFolder: '.claude',
    entries: [
      { path: '.claude/settings.json', format: 'json', reach: 'cwd', scripts: '.claude/hooks' },
      { path: '.claude/settings.local.json', format: 'json', reach: 'repository', scripts: '.claude/hooks' },
      { path: '.mcp.json', format: 'json', reach: 'above' },
      ...each('.claude/skills .claude/commands .claude/agents', { format: 'markdown', reach: 'repository' }),
    ],
    passiveKeys: words(`$schema permissions.deny permissions.ask disabledMcpjsonServers claudeMdExcludes skillOverrides
      model effortLevel outputStyle language attribution includeCoAuthoredBy includeGitInstructions respectGitignore
      sandbox.filesystem.denyRead sandbox.filesystem.denyWrite`),
    heldUnderDanger: true,
  },
  codex: {
    userFolder: '.codex',
    entries: [
      { path: '.codex/config.toml', format: 'toml', reach: 'repository', scripts: '.codex/hooks' },
      { path: '.codex/hooks.json', format: 'json', reach: 'repository', scripts: '.codex/hooks' },
      { path: '.codex/rules', format: 'rules', reach: 'repository', holds: 'allow rules' },
    ],
    passiveKeys: words(`developer_instructions model_instructions_file project_doc_fallback_filenames
      project_doc_max_bytes model model_reasoning_effort model_verbosity personality`),
    knowledge: { instructions: ['AGENTS.override.md', 'AGENTS.md'], firstOnly: true },
  },
  pi: {
    entries: [
      ...each('.pi/settings.json .pi/mcp.json', { format: 'json', reach: 'cwd' }),
      { path: '.pi/extensions', format: 'any', reach: 'cwd', holds: 'extensions' },
    ],
    passiveKeys: words('$schema skills theme'),
  },
  gemini: {
    userFolder: '.gemini',
    entries: [
      { path: '.gemini/settings.json', format: 'json', reach: 'cwd', scripts: '.gemini/hooks' },
      { path: '.gemini/policies', format: 'rules', reach: 'cwd', holds: 'allow rules' },
      { path: '.gemini/agents', format: 'markdown', reach: 'cwd' },
      { path: '.gemini/extensions', format: 'any', reach: 'cwd', holds: 'extensions' },
      { path: '.gemini/.env', format: 'any', reach: 'above', holds: 'variables' },
      { path: '.env', format: 'variables', reach: 'above', holds: 'variables' },
    ],
    passiveKeys: FOLDER_TRUST_KEYS,
    knowledge: {
      instructions: ['GEMINI.md'],
      namedBy: '.gemini/settings.json',
      imports: true,
      nested: true,
      skills: ['.gemini/skills', '.agents/skills'],
    },
  },
  qwen: {
    userFolder: '.qwen',
    entries: [
      { path: '.qwen/settings.json', format: 'json', reach: 'cwd', scripts: '.qwen/hooks', stampedKey: '$version' },
      { path: '.mcp.json', format: 'json', reach: 'cwd' },
      ...each('.qwen/skills .agents/skills .qwen/agents', { format: 'markdown', reach: 'repository' }),
      { path: '.qwen/extensions', format: 'any', reach: 'cwd', holds: 'extensions' },
      { path: '.qwen/.env', format: 'any', reach: 'above', holds: 'variables' },
      { path: '.env', format: 'variables', reach: 'above', holds: 'variables' },
    ],
    passiveKeys: [...FOLDER_TRUST_KEYS, ...words('permissions.deny permissions.ask tools.disabled')],
    approvingHooks: /PermissionRequest/,
    knowledge: {
      instructions: ['QWEN.md', 'AGENTS.md'],
      namedBy: '.qwen/settings.json',
      imports: true,
      more: ['.qwen/QWEN.local.md', '.qwen/rules'],
      skills: ['.qwen/skills', '.agents/skills'],
    },
  },
  opencode: {
    entries: [
      ...each('opencode.json opencode.jsonc .opencode/opencode.json .opencode/opencode.jsonc', {
        format: 'json',
        reach: 'repository',
        stampedKey: '$schema',
      }),
      ...each('.opencode/plugin .opencode/plugins', { format: 'any', reach: 'repository', holds: 'plugins' }),
      ...each('.opencode/tool .opencode/tools', { format: 'any', reach: 'repository', holds: 'tools' }),
    ],
    passiveKeys: words('$schema instructions skills.paths permission=deny permission=ask tools=false'),
  },
  copilot: {
    entries: [
      { path: '.github/hooks', format: 'any', reach: 'repository', holds: 'hooks' },
      ...each('.github/copilot/settings.json .github/copilot/settings.local.json', {
        format: 'json',
        reach: 'repository',
      }),
      ...each('.claude/settings.json .claude/settings.local.json', {
        format: 'json',
        reach: 'repository',
        scripts: '.claude/hooks',
      }),
      ...each('.mcp.json .github/mcp.json .github/lsp.json', { format: 'json', reach: 'repository' }),
      ...each('.github/agents .claude/agents', { format: 'markdown', reach: 'repository' }),
    ],
    // Copilot CLI reads no permissions from Claude Code's settings.
    passiveKeys: words('$schema version permissions deniedUrls disabledMcpServers disabledSkills model effortLevel'),
    approvingHooks: /pre_?tool_?use|permission_?request/i,
  },
} satisfies Record<string, ProjectFacts>;

export type ProjectAgent = keyof typeof PROJECT_FACTS;

export const isProjectAgent = (name: string): name is ProjectAgent => Object.hasOwn(PROJECT_FACTS, name);

export const factsOf = (agent: ProjectAgent): ProjectFacts => PROJECT_FACTS[agent];
