import { agentEnvironment } from '../../agents/environment.ts';
import type { AgentSettings } from '../../agents/registry.ts';
import { isInHeader } from '../../config/secrets.ts';
import type { Grant } from '../../store/grant.ts';
import { sha256 } from '../../system/hash.ts';
import type { Env } from '../../system/project-paths.ts';
import { isSecret } from '../../system/secrets.ts';

type Carried = NonNullable<Grant['queued']>['env'];

const PLAIN_NAME =
  /^(?:PATH|LANG|LC_\w+|NO_PROXY|NODE_OPTIONS|DISPATCH_\w+)$|_(?:MODEL|REGION|PROFILE|PROJECT|FLAGS)$/i;
/** A path, an address with nothing after its path, or too short to be a key. */
const PLAIN_VALUE = /^(?:\/.*|https?:\/\/[\w.:[\]-]+(?:\/[\w.-]{0,20})*|.{0,11})$/s;
/** A password can be as short as any plain value, so the name is doubted more widely here than in redaction. */
const DOUBTFUL_NAME = /PASS|PRIVATE|AUTH(?!OR|_SOCK)|_(?:PWD?|PAT|PIN)$/i;
const MAX_NAMED = 12;

const isPlain = (name: string, value: string) =>
  !isSecret(name, value) && !DOUBTFUL_NAME.test(name) && (PLAIN_NAME.test(name) || PLAIN_VALUE.test(value));

const seal = (id: string, name: string, value: string) => sha256(`${id}\0${name}\0${value}`).slice(0, 16);

/**
 * A queued task holds no process, and is started by whichever one finds it a slot. So it keeps its caller's
 * variables: by value where that is plainly no secret, and otherwise as a digest.
 */
export function carryEnv(id: string, env: Env, agents: AgentSettings['agents'] = {}): Carried {
  const carried: Carried = { plain: {}, sealed: {} };
  for (const [name, value] of Object.entries(agentEnvironment(env))) {
    if (isPlain(name, value) && !isInHeader(name, agents)) carried.plain[name] = value;
    else carried.sealed[name] = seal(id, name, value);
  }
  return carried;
}

/**
 * Restores a task's variables. A sealed one needs the same value, or another caller's key could go to this one's URL.
 */
export function restoreEnv(id: string, { plain, sealed }: Carried, starter: Env): { env: Env; missing: string[] } {
  const env = { ...plain };
  const missing: string[] = [];
  for (const [name, digest] of Object.entries(sealed)) {
    const value = starter[name];
    if (value !== undefined && seal(id, name, value) === digest) env[name] = value;
    else if (isSecret(name, '')) missing.unshift(name);
    else missing.push(name);
  }
  return { env, missing };
}

export function missingVariables(names: readonly string[]): string {
  const more = names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '';
  const cause = 'What may be a secret is not stored, and the process that took the task from the queue did not have';
  return `${cause} ${names.slice(0, MAX_NAMED).join(', ')}${more}. If the task fails for that, resume it.`;
}
