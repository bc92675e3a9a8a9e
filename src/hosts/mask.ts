import { isDeepStrictEqual } from 'node:util';
import { maskSecrets } from '../config/mask.ts';
import { isObject } from '../system/jsonc.ts';
import type { Env } from '../system/project-paths.ts';
import { isSecret, redact, secretsOf } from '../system/secrets.ts';
import type { Fields } from './format.ts';

const MASK = '[redacted]';
/** Fields of variables and headers by name. */
const VALUES = ['env', 'environment', 'headers', 'http_headers'];
/** Codex's fields that hold only the names of variables. */
const NAMES = ['env_vars', 'env_http_headers', 'bearer_token_env_var'];
/** A value that is one variable, in any host's spelling. */
const ONLY_REFERENCE = /^(?:Bearer |Basic )?(?:\$?\{(?:env:|input:)[\w-]+\}|\$\{\w+(?::-)?\}|\$[A-Z_][A-Z\d_]*)$/;

const mapValues = (fields: Fields, change: (value: unknown, key: string) => unknown): Fields =>
  Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, change(value, key)]));

/** `masked` is what the config's own rule makes of `value`. */
function refine(value: unknown, masked: unknown, secrets: readonly string[]): unknown {
  if (Array.isArray(value) && Array.isArray(masked)) return value.map((item, at) => refine(item, masked[at], secrets));
  if (isObject(value) && isObject(masked)) return mapValues(value, (field, key) => refine(field, masked[key], secrets));
  if (typeof value !== 'string' || typeof masked !== 'string' || ONLY_REFERENCE.test(value)) return value;
  // A bridge to a URL takes a header as one argument.
  const [, header = '', text = ''] = /^([\w-]+):\s*(.+)$/.exec(value) ?? [];
  return isSecret(header, '') && !ONLY_REFERENCE.test(text) ? `${header}: ${MASK}` : redact(masked, secrets);
}

const withoutSecrets = (entry: Fields, env: Env): Fields =>
  mapValues(entry, (value, key) =>
    NAMES.includes(key) ? value : refine(value, maskSecrets(value, key), secretsOf(env)),
  );

/** Whether something in the entry looks like a secret, or is one of the caller's. */
export const holdsSecret = (entry: Fields, env: Env): boolean => !isDeepStrictEqual(withoutSecrets(entry, env), entry);

/** An entry as it may be shown: without secrets, and without the value of any variable or header. */
export function maskEntry(entry: Fields, env: Env): Fields {
  const hide = (text: unknown) => (typeof text === 'string' && ONLY_REFERENCE.test(text) ? text : MASK);
  return mapValues(withoutSecrets(entry, env), (value, key) =>
    VALUES.includes(key) && isObject(value) ? mapValues(value, hide) : value,
  );
}
