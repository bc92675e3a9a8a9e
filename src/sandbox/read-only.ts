import { lstatSync, type Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { isInside, realTarget } from '../system/paths.ts';
import { splitGit, wordsOnlyRead } from './reading-programs.ts';
import { foldersAfter, type SimpleCommand, simpleCommands } from './simple-commands.ts';

export interface CommandContext {
  /** The folder in which the shell stands when the command starts. */
  cwd: string;
  /** Whether the user has allowed a simple command. Asked only of literal words that run in `cwd` or below it. */
  passes?(words: string[]): boolean;
}

/** Variables that change only how a program formats its output. */
const HARMLESS_ASSIGNMENT =
  /^(?:(?:LANG|LC_[A-Z]+|NO_COLOR|FORCE_COLOR|TZ)=[\w.-]*|(?:GIT_)?PAGER=(?:cat)?|GIT_OPTIONAL_LOCKS=0|TERM=dumb)$/;

function entry(...path: string[]): Stats | undefined {
  try {
    return lstatSync(join(...path));
  } catch {
    return undefined;
  }
}

/**
 * Whether git, on its way up from a folder, could take ordinary files for a bare repository. A worker can write those,
 * and their `config` can name programs for git to run. A `HEAD` alone counts, since the rest may be added later.
 */
function mayFindBareRepository(folder: string): boolean {
  if (entry(folder, '.git')?.isFile() || entry(folder, '.git', 'HEAD')) return false;
  if (entry(folder, 'HEAD')?.isDirectory() === false) return true;
  return dirname(folder) !== folder && mayFindBareRepository(dirname(folder));
}

function isAcceptable({ words, assignments, folders: shellFolders }: SimpleCommand, context: CommandContext): boolean {
  const isGit = basename(words[0]?.text ?? '') === 'git';
  const targets = isGit ? splitGit(words.slice(1)).targets : [];
  // An expansion after `-C` can become several words, and so add options of its own.
  if (targets.some(({ exact }) => !exact)) return false;
  const folders = targets.reduce(foldersAfter, shellFolders).map((folder) => folder && realTarget(folder));
  const reads = wordsOnlyRead(words);
  // An allowed launcher, as in `timeout 60 git commit`, starts git in the same folder.
  const startsGit = isGit || (!reads && words.some(({ text }) => basename(text) === 'git'));
  if (startsGit && folders.some((folder) => !folder || mayFindBareRepository(folder))) return false;
  if (reads) return assignments.every((assignment) => HARMLESS_ASSIGNMENT.test(assignment));
  if (assignments.length || words.some(({ exact }) => !exact)) return false;
  const root = realTarget(context.cwd);
  if (!folders.every((folder) => folder && isInside(root, folder))) return false;
  return context.passes?.(words.map(({ text }) => text)) ?? false;
}

/**
 * Whether every part of a bash or zsh command only reads, or is one that `passes` lets through. A command that is
 * accepted runs unconfined and unasked, so whatever is not known to be harmless is refused.
 */
export function onlyReads(command: string, context: CommandContext): boolean {
  return simpleCommands(command, context.cwd)?.every((part) => isAcceptable(part, context)) ?? false;
}
