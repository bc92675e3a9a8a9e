// Reads the front matter of skills, commands and subagents by its lines. Each agent has its own YAML parser, so a form
// that is not plainly harmless counts as one that can run something.

/** The fields of front matter that start a program, or lead to one. */
const ACTIVE_KEY =
  /^(?:hooks|isolation|mcp[-_]?servers|executor|execution[-_]?backend|auth|agent[-_]?card[-_]?(?:url|json))$/i;
const PLAIN_KEY = /^([\w-]+)[^\S\n]*:/;

interface Field {
  /** Unset for a line that is no plain `key:`, such as a quoted key or a merge. */
  key?: string;
  /** The field's lines, its key included. */
  text: string;
}

export function splitMarkdown(given: string): { fields: Field[]; body: string } {
  const text = given.replace(/\r\n?|[\x85\u2028\u2029]/g, '\n');
  const [opening] = /^\s*---.*\n/.exec(text) ?? [];
  if (!opening) return { fields: [], body: text };
  const rest = text.slice(opening.length);
  const closing = /^---[^\S\n]*$\n?/m.exec(rest);
  const fields: Field[] = [];
  for (const line of rest.slice(0, closing?.index).split('\n')) {
    const last = fields.at(-1);
    if (last && /^(?:\s|-\s|#|$)/.test(line)) last.text += `\n${line}`;
    else if (!/^\s*(?:#|$)/.test(line)) fields.push({ key: PLAIN_KEY.exec(line)?.[1], text: line });
  }
  return { fields, body: closing ? rest.slice(closing.index + closing[0].length) : '' };
}

const isActive = ({ key }: Field) => key === undefined || ACTIVE_KEY.test(key);

/** What in a file's front matter can run something. */
export const activeFields = (text: string): string[] => [
  ...new Set(
    splitMarkdown(text)
      .fields.filter(isActive)
      .map(({ key }) => key ?? 'unusual front matter'),
  ),
];

/** The file without the fields that can run something. It always has front matter, so its body is never read as that. */
export function withoutActiveFields(text: string): string {
  const { fields, body } = splitMarkdown(text);
  const kept = fields.filter((field) => !isActive(field)).map((field) => field.text.trimEnd());
  return `---\n${kept.join('\n')}\n---\n${body}`;
}

/** A field's value on one line. */
export function fieldOf(text: string, key: string): string | undefined {
  const field = splitMarkdown(text).fields.find((known) => known.key === key);
  const value = field?.text.replace(PLAIN_KEY, '').replace(/^\s*[|>][-+\d]*\s/, '');
  return value
    ?.replace(/\s+/g, ' ')
    .trim()
    .replace(/^(["'])(.*)\1$/, '$2');
}
