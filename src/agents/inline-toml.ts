import { isObject } from '../system/jsonc.ts';

/** A value of JSON's types as TOML, on one line. TOML has no null, so a key with that value is left out. */
export function inlineToml(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inlineToml).join(',')}]`;
  if (!isObject(value)) return JSON.stringify(value).replaceAll('\x7f', '\\u007f');
  const pairs = Object.entries(value).filter(([, item]) => item !== null && item !== undefined);
  return `{${pairs.map(([key, item]) => `${inlineToml(key)}=${inlineToml(item)}`).join(',')}}`;
}
