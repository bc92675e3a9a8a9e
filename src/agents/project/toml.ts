import { getStaticTOMLValue, parseTOML } from 'toml-eslint-parser';

/** The values in a TOML text, or nothing if it cannot be parsed. */
export function readToml(text: string): unknown {
  try {
    return getStaticTOMLValue(parseTOML(text, { tomlVersion: '1.1' }));
  } catch {
    return undefined;
  }
}
