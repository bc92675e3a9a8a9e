import type { AgentKind } from '../core/agent-entry.ts';
import type { AcpProfile, Dialect } from './acp/profile.ts';
import { copilot } from './acp/profiles/copilot.ts';
import { cursor } from './acp/profiles/cursor.ts';
import { droid } from './acp/profiles/droid.ts';
import { gemini } from './acp/profiles/gemini.ts';
import { hermes } from './acp/profiles/hermes.ts';
import { omp } from './acp/profiles/omp.ts';
import { openclaw } from './acp/profiles/openclaw.ts';
import { opencode } from './acp/profiles/opencode.ts';
import { qwen } from './acp/profiles/qwen.ts';
import type { AgentFacts } from './agent-facts.ts';
import { BY_THE_RUNNER, type Capabilities } from './capabilities.ts';

export interface Builtin extends AgentFacts {
  kind: AgentKind;
  /** How the agent speaks ACP. Set only for an agent of kind `acp`. */
  dialect?: Dialect;
}

const acp = (profile: AcpProfile): Builtin => ({ ...profile, kind: 'acp', dialect: profile });

const TWO_WAY: Capabilities = {
  ...BY_THE_RUNNER,
  read_only: 'supported',
  approvals: 'supported',
  ask_user: 'supported',
  steer: 'supported',
  resume: 'supported',
  session_id: 'supported',
  model: 'supported',
  system_prompt: 'supported',
  add_dirs: 'supported',
  allow: 'supported',
};

/** The capabilities that pi, Codex and Claude Code all have. */
const OWN_DRIVER: Capabilities = {
  ...TWO_WAY,
  fork: 'supported',
  ephemeral: 'supported',
  effort: 'supported',
  replace_system_prompt: 'supported',
  images: 'supported',
  disallowed_tools: 'supported',
  mcp_config: 'supported',
  max_budget_usd: 'emulated',
  cost: 'emulated',
};

/** The built-in agents, in the order in which a default is chosen. */
export const BUILTINS: Readonly<Record<string, Builtin>> = {
  pi: {
    kind: 'pi',
    command: 'pi',
    tested: '1.10.0',
    install: 'npm install -g @earendil-works/pi-coding-agent',
    login: "Run pi and type /login, or set your provider's API key",
    stateFiles: ['.pi/agent/auth.json', '.pi/agent/models.json', '.pi/agent/settings.json'],
    capabilities: { ...OWN_DRIVER, allowed_tools: 'supported' },
  },
  codex: {
    kind: 'codex',
    command: 'codex',
    tested: '0.177.3',
    install: 'npm install -g @openai/codex',
    login: 'Run: codex login',
    stateFiles: ['.codex/auth.json', '.codex/config.toml'],
    capabilities: OWN_DRIVER,
  },
  claude: {
    kind: 'claude',
    command: 'claude',
    tested: '2.1.353',
    install: 'npm install -g @anthropic-ai/claude-code',
    login: 'Run: claude auth login, or set ANTHROPIC_API_KEY',
    stateFiles: ['.claude/.credentials.json', '.claude/settings.json'],
    capabilities: {
      ...OWN_DRIVER,
      allowed_tools: 'supported',
      max_turns: 'supported',
      max_budget_usd: 'supported',
      cost: 'supported',
    },
  },
  gemini: acp(gemini),
  qwen: acp(qwen),
  opencode: acp(opencode),
  copilot: acp(copilot),
  cursor: acp(cursor),
  omp: acp(omp),
  hermes: acp(hermes),
  openclaw: acp(openclaw),
  droid: acp(droid),
};
