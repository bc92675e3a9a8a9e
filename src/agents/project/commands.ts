// Finds the commands in a script, so that a project's rules can be held against each.
import { isObject } from '../../system/jsonc.ts';

const SHELL = /(?:^|\/)(?:ba|z|da)?sh$/;

/** The words of each command in a script, however deep it stands. */
export async function commandsIn(script: string): Promise<string[][]> {
  const { parse } = await import('unbash');
  function visit(node: unknown): string[][] {
    if (Array.isArray(node)) return node.flatMap(visit);
    if (!isObject(node)) return [];
    const inner = Object.values(node).flatMap(visit);
    if (node.type !== 'Command' || !node.name) return inner;
    const words = [node.name, node.suffix]
      .flat()
      .flatMap((word) => (isObject(word) && word.type === 'Word' ? String(word.value) : []));
    const [program = '', flag = '', nested] = words;
    const isShell = SHELL.test(program) && /^-\w*c$/.test(flag) && nested;
    return [words, ...(isShell ? read(nested) : []), ...inner];
  }
  // The parser computes parts of its tree on demand, and gives all of them as JSON.
  const read = (text: string) => visit(JSON.parse(JSON.stringify(parse(text))));
  return read(script);
}
