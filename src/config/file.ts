import { dirname, join } from 'node:path';
import { visit } from 'jsonc-parser';
import { DispatchError } from '../core/errors.ts';
import { LIMITS } from '../core/limits.ts';
import { describeIssues } from '../core/parse.ts';
import { didYouMean } from '../core/text.ts';
import { parseJsonc } from '../system/jsonc.ts';
import { resolveUserPath } from '../system/paths.ts';
import { type Env, type ProjectPaths, userHome } from '../system/project-paths.ts';
import { readUserText } from '../system/user-text.ts';
import { type ConfigFile, configFile } from './schema.ts';

export type ConfigScope = 'user' | 'project';

export const configPath = (paths: ProjectPaths, scope: ConfigScope): string =>
  join(scope === 'user' ? paths.home : paths.root, 'config.json');

export interface LoadedFile {
  path: string;
  text: string;
  settings: ConfigFile;
  warnings: string[];
}

export function readConfigText(path: string): string | undefined {
  try {
    return readUserText(path, LIMITS.configBytes);
  } catch (error) {
    throw error instanceof DispatchError ? new DispatchError('config_error', error.message, error.hint) : error;
  }
}

/** A second block that is pasted in, such as another `agents`, replaces the first. */
function repeatedKeys(text: string, path: string): string[] {
  const warnings: string[] = [];
  const open: Set<string>[] = [];
  visit(text, {
    onObjectBegin: () => void open.push(new Set()),
    onObjectEnd: () => void open.pop(),
    onObjectProperty(name, _offset, _length, line, _column, above) {
      if (open.at(-1)?.has(name)) {
        const key = [...above(), name].join('.');
        warnings.push(`${path} has "${key}" again at line ${line + 1}, so the earlier one is ignored. Join the two.`);
      }
      open.at(-1)?.add(name);
    },
  });
  return warnings;
}

function parseConfig(text: string, path: string): LoadedFile {
  const value = parseJsonc(text, path);
  const parsed = configFile.safeParse(value);
  if (!parsed.success) {
    throw new DispatchError('config_error', `${path}: ${describeIssues(parsed.error)}`, 'Correct that setting.');
  }
  const known = Object.keys(configFile.shape);
  const unknown = Object.keys(value)
    .filter((key) => key !== '$schema' && !known.includes(key))
    .map((key) => `${path} has the unknown setting "${key}", which is ignored.${didYouMean(key, known)}`);
  return { path, text, settings: parsed.data, warnings: [...unknown, ...repeatedKeys(text, path)] };
}

/** The file of each scope that was parsed last. One call reads the config several times. */
const lastParsed: Partial<Record<ConfigScope, LoadedFile>> = {};

/**
 * Reads one file, and makes its paths absolute. Those in the project's file start at the project. Those in the user's
 * start at that file's folder, since the project at hand could be any clone.
 */
export function loadFile(paths: ProjectPaths, scope: ConfigScope, env: Env): LoadedFile | undefined {
  const path = configPath(paths, scope);
  const text = readConfigText(path);
  if (text === undefined) return undefined;
  const last = lastParsed[scope];
  lastParsed[scope] = last?.path === path && last.text === text ? last : parseConfig(text, path);
  const file = structuredClone(lastParsed[scope]);
  const absolute = (given: string) =>
    resolveUserPath(scope === 'user' ? dirname(path) : paths.project, given, userHome(env));
  const { settings } = file;
  if (settings.agent_paths) settings.agent_paths = settings.agent_paths.map(absolute);
  if (settings.skill_paths) settings.skill_paths = settings.skill_paths.map(absolute);
  for (const agent of Object.values(settings.agents ?? {})) {
    if (agent.command?.includes('/')) agent.command = absolute(agent.command);
  }
  return file;
}
