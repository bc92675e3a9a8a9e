import { userInfo } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { realTarget, resolveUserPath } from '../../system/paths.ts';
import type { Action, ConversationSettings } from '../driver.ts';

/** The folders against which pi resolves a path. `cwd` has no links in it. */
export interface ToolFolders {
  cwd: string;
  home: string;
}

export const toolFoldersOf = ({ cwd, program }: ConversationSettings): ToolFolders => ({
  cwd: realTarget(cwd),
  home: program.env.HOME ?? userInfo().homedir,
});

const commandInput = z.object({ command: z.string() });
const pathInput = z.object({ path: z.string() });
const replacement = z
  .object({ oldText: z.string(), newText: z.string() })
  .transform(({ oldText: from, newText: to }) => ({ from, to }));
const change = z.union([
  z.object({ content: z.string() }),
  z.object({ edits: z.array(replacement) }).transform(({ edits }) => ({ replacements: edits })),
]);

/** The file that pi 1.10.0 means by a tool's `path`. */
function resolveToolPath(path: string, { cwd, home }: ToolFolders): string[] {
  const plain = path.replace(/[\u00A0\u2000-\u200A\u202F\u205F\u3000]/g, ' ').replace(/^@/, '');
  try {
    return [resolve(plain.startsWith('file://') ? fileURLToPath(plain) : resolveUserPath(cwd, plain, home))];
  } catch {
    return [];
  }
}

/** What a call of one of pi's tools would do. */
export function actionOf(name: string, input: unknown, toolFolders: ToolFolders): Action {
  if (name === 'write' || name === 'edit') {
    const { data } = pathInput.safeParse(input);
    const paths = data ? resolveToolPath(data.path, toolFolders) : [];
    const stated = change.safeParse(input).data ?? { patch: JSON.stringify(input ?? {}, null, 2) };
    return { kind: 'edit', paths, changes: paths.map((path) => ({ path, ...stated })) };
  }
  const shell = name === 'bash' ? commandInput.safeParse(input).data : undefined;
  if (shell) return { kind: 'command', command: shell.command, cwd: toolFolders.cwd, sandbox: 'inside' };
  return { kind: 'tool', name, input: JSON.stringify(input ?? {}) };
}

/** An action's command, paths or arguments, as one text. */
export function subjectOf(action: Action): string {
  if (action.kind === 'command') return action.command;
  return action.kind === 'edit' ? action.paths.join(' ') : action.input;
}
