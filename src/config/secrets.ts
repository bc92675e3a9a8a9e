// The keys that dispatch knows of, which must stay out of whatever it stores or shows.

import type { Env } from '../system/project-paths.ts';
import { secretsOf } from '../system/secrets.ts';
import type { Settings } from './schema.ts';

type Agents = Settings['agents'];

const headersOf = (agents: Agents) => Object.values(agents).flatMap(({ headers = {} }) => Object.values(headers));

/** What a header of a remote agent is filled from is a secret, whatever its name. */
export const isInHeader = (name: string, agents: Agents): boolean =>
  headersOf(agents).some((text) => text.includes(`\${${name}}`));

/** The headers and their variables' values, each under a name that `secretsOf` takes for a key's. */
function headerKeys(agents: Agents, environments: Env[]): Env[] {
  const variables = environments.flatMap((env) => Object.entries(env)).filter(([name]) => isInHeader(name, agents));
  const written = headersOf(agents).map((text) => text.replace(/^\w+ +/, ''));
  return [...written, ...variables.map(([, value]) => value)].map((KEY) => ({ KEY }));
}

/**
 * The keys in the environments and in the config. A worker or a hook can read, and so print, keys that it was not
 * given.
 */
export function knownSecrets({ agents, queue_url }: Settings, ...environments: Env[]): string[] {
  const configured = Object.values(agents).map(({ env }) => env ?? {});
  return secretsOf(...environments, { queue_url }, ...configured, ...headerKeys(agents, environments));
}
