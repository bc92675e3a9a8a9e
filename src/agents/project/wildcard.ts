/** Whether a pattern with `*` and `?` matches all of a text. */
export function covers(pattern: string, text: string): boolean {
  const source = pattern
    .replace(/[.+^${}()|[\]\\]/g, '\\$&')
    .replace(/\*+/g, '.*')
    .replaceAll('?', '.');
  return new RegExp(`^${source}$`, 's').test(text);
}

/** The same for a command, where `git push *` also matches `git push`. */
export const coversCommand = (pattern: string, command: string): boolean =>
  covers(pattern, command) || covers(pattern.replace(/ \*$/, ''), command);
