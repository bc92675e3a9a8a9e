import * as z from 'zod';
import { agentEntry, agentName } from '../core/agent-entry.ts';
import { allowPrefixes, seconds } from '../core/options.ts';
import { permission } from '../core/permission.ts';
import { alias } from '../core/preset.ts';

const host = z
  .string()
  .regex(
    /^(?:\*\.(?=[^.]+\.))?[a-z\d][a-z\d.-]*(?::\d{1,5})?$/i,
    'must be a host with no scheme or path, such as example.com or *.example.com',
  );
const folder = z.string().regex(/^(?!\/+$)[^\0*]+$/, 'must be one folder, other than /, with no wildcard');
const command = z.string().regex(/^[^\0]*$/, 'must have no zero byte');

/** What one config file may hold. */
export const configFile = z
  .object({
    default: z.string().describe('The agent for a task that names none. Unset: the first that is ready.'),
    max_permission: permission.describe('The most that a remote caller, such as an MCP host, may ask for'),
    max_concurrent: z.int().min(1).describe('How many tasks run at once, over all servers and projects'),
    max_depth: z.int().min(1).describe('How deep workers may dispatch; 1 forbids it'),
    max_retries: z.int().min(0).max(20).describe('How often a rate limit or a failing service is retried'),
    verify_retries: z.int().min(0).max(20).describe('How often a failed verify command goes back to the worker'),
    verify_timeout_seconds: seconds.positive().describe('How long a verify command may run'),
    worktree_setup: command.describe('A shell command that readies a new worktree. Unset: node_modules is copied.'),
    worktree_teardown: command.describe('A shell command that runs in a worktree before it is removed'),
    worktree_timeout_seconds: seconds.positive().describe("How long a worktree's set-up or teardown command may run"),
    hook_timeout_seconds: seconds.positive().describe('How long a hook may run'),
    keep_warm_seconds: seconds.describe("How long a completed task's agent stays up for a follow-up"),
    question_timeout_seconds: seconds.describe('How long a worker waits for an answer before its task is parked'),
    idle_timeout_seconds: seconds.describe('How long an agent may print nothing; 0 for no limit'),
    max_output_mb: z.number().positive().describe('How much one agent process may print, in MiB'),
    trace: z.boolean().describe('Log each MCP tool call to ~/.dispatch/trace.jsonl'),
    queue_url: z.string().describe('The Redis server of pools, as redis://HOST:PORT or rediss://HOST:PORT'),
    agent_paths: z.array(z.string()).describe('Folders searched after PATH. Unset: the usual install folders.'),
    skill_paths: z.array(z.string().min(1)).describe('Folders searched for skills before the usual ones'),
    allow: allowPrefixes.describe('Command prefixes that need no approval under the auto permission'),
    sandbox: z
      .enum(['auto', 'require', 'off'])
      .describe('Confine commands where that works; refuse a task where it does not; or never'),
    sandbox_network: z
      .array(host)
      .describe('Hosts that confined commands may reach, such as example.com or *.example.com'),
    sandbox_write: z.array(folder).describe('Further folders that confined commands may write'),
    sandbox_verify: z.boolean().describe('Run the verify command in the sandbox too'),
    agents: z.record(agentName, agentEntry).describe('Your own agents, and changes to the built-in ones'),
    hooks: z
      .strictObject({ input_required: z.string(), completed: z.string(), failed: z.string() })
      .partial()
      .describe('Shell commands that get the task as JSON on standard input'),
    aliases: z.record(agentName, alias).describe('Names for an agent with a model, a prompt and run arguments'),
  })
  .partial();
export type ConfigFile = z.infer<typeof configFile>;

export const DEFAULTS = {
  max_permission: 'auto',
  max_concurrent: 4,
  max_depth: 2,
  max_retries: 2,
  verify_retries: 2,
  verify_timeout_seconds: 600,
  worktree_timeout_seconds: 600,
  hook_timeout_seconds: 60,
  keep_warm_seconds: 60,
  question_timeout_seconds: 300,
  idle_timeout_seconds: 900,
  max_output_mb: 512,
  trace: false,
  allow: [],
  sandbox: 'auto',
  sandbox_network: [],
  sandbox_write: [],
  sandbox_verify: false,
  skill_paths: [],
  agents: {},
  hooks: {},
  aliases: {},
} satisfies ConfigFile;

export type Settings = ConfigFile & Required<Pick<ConfigFile, keyof typeof DEFAULTS>>;
