import { join } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { parseJson } from '../../core/parse.ts';
import { listFolder, readPlain } from '../../system/files.ts';
import { realTarget, resolveUserPath } from '../../system/paths.ts';
import type { ConversationSettings, Program } from '../driver.ts';
import { type ToolFolders, toolFoldersOf } from './actions.ts';
import { type SessionSource, sessionFolder } from './arguments.ts';

const HEADER_BYTES = 64 * 1024;
const header = z.object({ type: z.literal('session'), cwd: z.string().optional() });
const userSettings = z.object({ sessionDir: z.string().optional() });

const readText = (path: string, maxBytes?: number) => readPlain(realTarget(path), maxBytes)?.toString('utf8') ?? '';

/**
 * Finds a session's file, which pi names `<time>_<id>.jsonl`. The start of an id will do, if only one session has it.
 */
function findById(folders: string[], id: string): string | undefined {
  const files = [...new Set(folders)].flatMap((folder) =>
    listFolder(folder)
      .filter((name) => name.endsWith('.jsonl') && name.startsWith(`_${id}`, name.indexOf('_')))
      .map((name) => join(folder, name)),
  );
  return files.find((file) => file.endsWith(`_${id}.jsonl`)) ?? (files.length === 1 ? files[0] : undefined);
}

const flagIn = ({ args }: Program, name: string) =>
  args.includes(name) ? args[args.lastIndexOf(name) + 1] : undefined;

/** Where the user's own pi keeps its settings. */
export function agentFolder(program: Program, { cwd, home }: ToolFolders): string {
  return resolveUserPath(cwd, flagIn(program, '--agent-dir') || program.env.PI_CODING_AGENT_DIR || '~/.pi/agent', home);
}

/** Where the user's own pi keeps sessions. Given --session-dir, pi 1.10.0 no longer looks there by itself. */
function userFolders(program: Program, { cwd, home }: ToolFolders): string[] {
  const agentDir = agentFolder(program, { cwd, home });
  const saved = parseJson(userSettings, readText(join(agentDir, 'settings.json')));
  const chosen = [flagIn(program, '--session-dir'), program.env.PI_CODING_AGENT_SESSION_DIR, saved?.sessionDir];
  const projects = join(agentDir, 'sessions');
  return [
    ...chosen.flatMap((folder) => (folder ? resolveUserPath(cwd, folder, home) : [])),
    ...listFolder(projects).map((name) => join(projects, name)),
  ];
}

/**
 * Finds a session by its id or its path. The file is checked here, because pi 1.10.0 starts afresh from one that is
 * missing or empty. pi also works in the directory that the file names, so a session from another directory goes on
 * in a copy, as does one that was begun outside the task.
 */
export function findSession(settings: ConversationSettings): SessionSource | undefined {
  const { session, stateDir, program } = settings;
  if (!session) return undefined;
  const { id: reference, forkFrom } = session;
  const toolFolders = toolFoldersOf(settings);
  const isPath = reference.includes('/') || reference.endsWith('.jsonl');
  const own = isPath ? undefined : findById([sessionFolder(forkFrom ?? stateDir)], reference);
  const file = isPath
    ? resolveUserPath(toolFolders.cwd, reference, toolFolders.home)
    : (own ?? findById(userFolders(program, toolFolders), reference));
  const found = file && parseJson(header, readText(file, HEADER_BYTES).split('\n', 1)[0] ?? '');
  if (file && found) return { file, copy: !own || forkFrom !== undefined || found.cwd !== toolFolders.cwd };
  throw new DispatchError(
    'session_not_found',
    `${program.name} has no readable session ${reference}.`,
    'Give the whole id or the path of the session file, or resume to continue from the checkpoint.',
  );
}
