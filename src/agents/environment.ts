import { delimiter, dirname } from 'node:path';
import type { AgentEntry } from '../core/agent-entry.ts';
import { WRAPPER_FOLDER } from '../sandbox/redirection.ts';
import type { Env } from '../system/project-paths.ts';

/**
 * Matches the variables that a worker must not inherit. An agent sets some to tell its children that they run inside
 * it: a worker with those would take itself for part of the host's session, and could message it. The others are the
 * server's own token and the marks of a run.
 */
const HOST_VARIABLES = new RegExp(
  `^(?:${[
    'CLAUDECODE|AI_AGENT|CLAUDE_(?:PID|EFFORT|PROJECT_DIR)',
    'CLAUDE_CODE_(?:SESSION_\\w+|CHILD_SESSION|ENTRYPOINT|EXECPATH|SSE_PORT|MESSAGING_\\w+)',
    'CODEX_(?:THREAD_ID|SESSION_ID|CI|SANDBOX\\w*)',
    'PI_(?:CODING_AGENT|SESSION_ID|SESSION_FILE|MODEL|PROVIDER)',
    'QWEN_CODE|GEMINI_CLI_IN_SHELL',
    'DISPATCH_(?:TOKEN|QUEUE_URL|RUN|TASK_ID|TASK_DIR|PERMISSION|MODEL|PORT|SOURCE_DIR)',
  ].join('|')})$`,
);

/** The name of the config folder that keeps OpenCode from a project's plugins. */
export const GUARD_FOLDER = 'dispatch-guard';

/** A worker's own task has put its wrapper and its guard into variables that a task which it dispatches would inherit. */
function withoutWrapper(name: string, value = ''): string | undefined {
  if (name === 'OPENCODE_CONFIG_DIR' && value.endsWith(`/${GUARD_FOLDER}`)) return undefined;
  const isWrapper = (path: string) => path.split('/').includes(WRAPPER_FOLDER);
  if (name === 'PATH')
    return value
      .split(delimiter)
      .filter((folder) => !isWrapper(folder))
      .join(delimiter);
  return name.endsWith('SHELL') && isWrapper(value) ? undefined : value;
}

/** The variable that makes an agent which looks for `bash` on PATH find the wrapper. */
export const wrapperOnPath = (wrapper: string | undefined, { PATH }: Env): Record<string, string> =>
  wrapper ? { PATH: [dirname(wrapper), PATH].filter(Boolean).join(delimiter) } : {};

/** The environment of an agent's program: the caller's without the host's marks, and then the config's. */
export function agentEnvironment(base: Env, overrides: AgentEntry['env'] = {}): Record<string, string> {
  const inherited = Object.entries(base)
    .filter(([name, value]) => value !== undefined && !HOST_VARIABLES.test(name))
    .map(([name, value]) => [name, withoutWrapper(name, value)]);
  const merged = Object.entries({ ...Object.fromEntries(inherited), ...overrides });
  return Object.fromEntries(merged.filter((entry): entry is [string, string] => typeof entry[1] === 'string'));
}
