// Collects the rules that deny or ask from a project's settings, in the form `Tool(specifier)` that Claude Code and
// Qwen Code share.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { settingsIn, textsAt } from './files.ts';
import type { ProjectView } from './view.ts';

const PATH_RULE = /^(Read|Edit|Write|NotebookEdit|Glob|Grep|ReadFile|read_file|edit|write_file)\((?!\/\/|~|!)(.+)\)$/;

/** A rule's path starts at the agent's working folder. This makes it start at `folder`, where its file lies. */
function anchored(rule: string, folder: string): string[] {
  const [, tool, given] = PATH_RULE.exec(rule) ?? [];
  if (!given) return [];
  const pattern = given.replace(/^\.\//, '');
  // As in a .gitignore, a name without a slash matches at any depth.
  const below = /\/./.test(pattern) ? pattern : `**/${pattern}`;
  return [`${tool}(/${join(folder.replace(/[[\]*?\\]/g, '\\$&'), below)})`];
}

/**
 * The rules under a key, from the files of these names in each of the project's folders. The agents themselves read
 * only those of their working folder, so a task in a subfolder or a worktree would escape the rest.
 */
export function permissionRules({ folders, checkoutFolders }: ProjectView, names: readonly string[], key: string) {
  const rules = folders.flatMap((folder, at) => {
    const original = checkoutFolders[at];
    const places = [folder, ...(original ? [original] : [])];
    const files = places.flatMap((from) => names.map((name) => join(from, name)));
    return files
      .filter(existsSync)
      .flatMap((path) => textsAt(settingsIn(path), key))
      .flatMap((rule) => [rule, ...places.flatMap((place) => anchored(rule, place))]);
  });
  return [...new Set(rules)];
}
