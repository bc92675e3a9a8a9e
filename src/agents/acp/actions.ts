import { resolve } from 'node:path';
import * as z from 'zod';
import { withoutRedirection } from '../../sandbox/redirection.ts';
import type { Action, FileChange } from '../driver.ts';
import type { ToolCall } from './protocol.ts';

const EDITS = ['edit', 'delete', 'move'];
const word = z.string().optional().catch(undefined);
const commandInput = z.object({ command: z.string(), cwd: word, workdir: word, directory: word, dir_path: word });
const pathInput = z.object({ file_path: word, filePath: word, filepath: word, path: word });
const patchInput = z.union([
  z.object({ diff: z.string() }).transform(({ diff }) => diff),
  z.object({ patchText: z.string() }).transform(({ patchText }) => patchText),
]);

export const nameOf = (call: ToolCall): string =>
  call.name ?? word.parse(call._meta?.toolName) ?? call.title ?? call.kind ?? 'tool';

export function pathsOf({ content = [], locations = [], rawInput }: ToolCall, cwd: string): string[] {
  const reported = [...content, ...locations].flatMap(({ path }) => path ?? []);
  const named = reported.length ? reported : Object.values(pathInput.safeParse(rawInput).data ?? {});
  return [...new Set(named.flatMap((path) => (path ? resolve(cwd, path) : [])))];
}

/** What an edit would do. Agents put a whole file or only the changed lines in a diff, and a replacement fits both. */
function changesOf(call: ToolCall, cwd: string): FileChange[] {
  const stated = (call.content ?? []).flatMap(({ type, path: named, oldText, newText }): FileChange[] => {
    if (type !== 'diff' || !named || newText === undefined) return [];
    const path = resolve(cwd, named);
    return [oldText ? { path, replacements: [{ from: oldText, to: newText }] } : { path, content: newText }];
  });
  if (stated.length && call.kind !== 'delete') return stated;
  const patch = patchInput.safeParse(call.rawInput).data ?? JSON.stringify(call.rawInput ?? {}, null, 2);
  return pathsOf(call, cwd).map((path) => (call.kind === 'delete' ? { path, deletes: true } : { path, patch }));
}

/** What a tool call would do. A title is prose, so it is never taken for a command that a prefix could allow. */
export function actionOf(call: ToolCall, cwd: string): Action {
  if (EDITS.includes(call.kind ?? ''))
    return { kind: 'edit', paths: pathsOf(call, cwd), changes: changesOf(call, cwd) };
  const shell = call.kind === 'execute' ? commandInput.safeParse(call.rawInput).data : undefined;
  if (shell) {
    const folder = shell.cwd ?? shell.workdir ?? shell.directory ?? shell.dir_path ?? '';
    return { kind: 'command', command: shell.command, cwd: resolve(cwd, folder) };
  }
  const input = call.rawInput === undefined ? (call.title ?? '') : JSON.stringify(call.rawInput);
  return { kind: 'tool', name: nameOf(call), input };
}

/** An action's command, paths or arguments, as one text. */
export function subjectOf(action: Action): string {
  if (action.kind === 'command') return withoutRedirection(action.command);
  return action.kind === 'edit' ? action.paths.join(' ') : action.input;
}
