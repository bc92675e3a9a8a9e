// The variables that dispatch and its workers need from a host that would keep them back.
import { agentEnvironment } from '../agents/environment.ts';
import { ENV_KEYS } from '../config/load.ts';
import { RUN_MARK } from '../system/processes.ts';
import type { Env } from '../system/project-paths.ts';
import { isSecret } from '../system/secrets.ts';
import { reference } from './entries.ts';
import type { Host } from './hosts.ts';

const USUAL = [
  'DISPATCH_HOME',
  ...ENV_KEYS.map((key) => `DISPATCH_${key.toUpperCase()}`),
  ...`ANTHROPIC_API_KEY ANTHROPIC_AUTH_TOKEN ANTHROPIC_BASE_URL CLAUDE_CODE_OAUTH_TOKEN CLAUDE_CONFIG_DIR
    OPENAI_API_KEY OPENAI_BASE_URL CODEX_API_KEY CODEX_HOME GEMINI_API_KEY GOOGLE_API_KEY GH_TOKEN GITHUB_TOKEN
    XDG_CONFIG_HOME XDG_DATA_HOME HTTPS_PROXY HTTP_PROXY NO_PROXY NODE_EXTRA_CA_CERTS SSL_CERT_FILE`.split(/\s+/),
];

/** The settings of each agent, and the keys of the many providers that pi and OpenCode know. */
const FAMILIES = new RegExp(
  `^(?:${[
    '(?:DISPATCH|ANTHROPIC|CLAUDE|OPENAI|AZURE_OPENAI|CODEX|GEMINI|GOOGLE|PI|OPENCODE|COPILOT|QWEN)_\\w+',
    '\\w+_API_KEY',
    'AWS_(?:PROFILE|REGION|BEARER_TOKEN_BEDROCK)',
    '(?:https?|no)_proxy',
  ].join('|')})$`,
);

/** Where the host is itself a worker, these tell the server which task it serves. */
const TASK_MARKS = [RUN_MARK, 'DISPATCH_TASK_ID'];

/**
 * The `env` of the entry, and the names of those that cannot reach the server. Most hosts turn a variable that
 * is not set into an empty one, which hides a key in an agent's own .env file, so they are given only those set now.
 */
export function forwarded({ strips, withholds, skipsUnset }: Host, env: Env, asked: readonly string[]) {
  // The pool's address is kept from agents, but the server needs it.
  // `--debug` sets DISPATCH_DEBUG, and must not change the entry that is written.
  const present = agentEnvironment(env, { DISPATCH_QUEUE_URL: env.DISPATCH_QUEUE_URL ?? null, DISPATCH_DEBUG: null });
  const wanted = Object.entries(present).filter(
    ([name, value]) => value && (USUAL.includes(name) || FAMILIES.test(name)),
  );
  if (strips === 'unnamed') {
    const all = [...wanted, ...asked.map((name): [string, string] => [name, env[name] ?? ''])];
    const plain = all.filter(([name, value]) => value && !isSecret(name, value));
    return { env: Object.fromEntries(plain), lost: all.filter((pair) => !plain.includes(pair)).map(([name]) => name) };
  }
  const stripped = wanted.filter(([name, value]) => strips && (strips.test(name) || isSecret(name, value)));
  const names = [...(skipsUnset ? [...TASK_MARKS, ...USUAL] : []), ...stripped.map(([name]) => name), ...asked];
  const isLost = (name: string) => withholds?.test(name);
  return {
    env: Object.fromEntries(names.filter((name) => !isLost(name)).map((name) => [name, reference(name)])),
    lost: [...new Set([...wanted.map(([name]) => name), ...asked])].filter(isLost),
  };
}
