import { DispatchError } from '../../core/errors.ts';
import type { Env } from '../../system/project-paths.ts';
import { secretsOf } from '../../system/secrets.ts';

export type HeaderValues = Readonly<Record<string, string>>;

const VARIABLE = /\$\{([A-Za-z_]\w*)\}/g;
const LINE = /^([\w!#$%&'*+.^`|~-]+):(.*)$/;

/** Parses headers as typed on a command line. The error does not quote a faulty header, which may hold a secret. */
export function parseHeaderLines(lines: readonly string[] = []): HeaderValues {
  const pairs = lines.map((line, at) => {
    const [, name, value = ''] = LINE.exec(line) ?? [];
    if (name) return [name, value.trim()];
    throw new DispatchError('invalid_input', `Header ${at + 1} is not a header.`, "Write it as 'Name: value'.");
  });
  return Object.fromEntries(pairs);
}

/** Fills in the variables of header templates. Also returns the secrets in them, which must never be shown. */
export function fillHeaders(templates: HeaderValues, env: Env): { headers: Headers; secrets: string[] } {
  const headers = new Headers();
  const values: string[] = [];
  for (const [name, template] of Object.entries(templates)) {
    const value = template.replace(VARIABLE, (_whole, variable: string) => {
      const found = env[variable]?.trim();
      if (!found) {
        const hint =
          variable === 'DISPATCH_TOKEN' ? 'Agents are not given it. Use another name.' : 'Set it, and retry.';
        throw new DispatchError('config_error', `The header ${name} names ${variable}, which is not set.`, hint);
      }
      values.push(found);
      return found;
    });
    try {
      headers.set(name, value);
    } catch {
      const message = `The header ${name} holds a character that HTTP does not allow.`;
      throw new DispatchError('config_error', message, 'Keep it to one line of ASCII.');
    }
    values.push(value, value.replace(/^\w+ +/, ''));
  }
  return { headers, secrets: secretsOf(...values.map((SECRET) => ({ SECRET }))) };
}
