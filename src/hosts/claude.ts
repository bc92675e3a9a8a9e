// Claude Code's own file, in which it keeps its login and its state beside the servers.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { DispatchError, errnoOf } from '../core/errors.ts';
import { realTarget } from '../system/paths.ts';
import { pause } from '../system/processes.ts';
import { type Env, userHome } from '../system/project-paths.ts';
import { COMMENTS_AND_COMMAS } from './jsonc.ts';
import type { ServerList } from './settings-file.ts';

const STALE_LOCK_MS = 10_000;
const LOCK_RETRY_MS = 20;

/** Claude Code 2.1.353 still prefers the file of its early versions, where one is left. */
function settingsPath(env: Env): string {
  const early = resolve(env.CLAUDE_CONFIG_DIR || join(userHome(env), '.claude'), '.config.json');
  return existsSync(early) ? early : resolve(env.CLAUDE_CONFIG_DIR || userHome(env), '.claude.json');
}

/** Claude Code 2.1.353 files a directory under its repository's main work tree, and outside git under itself. */
export function claudeProjectKey(cwd: string, env: Env): string {
  const git = spawnSync('git', ['rev-parse', '--show-toplevel', '--git-common-dir'], { cwd, env, encoding: 'utf8' });
  const [top, common] = git.status === 0 ? git.stdout.split('\n') : [];
  if (!top || !common) return cwd;
  const shared = realTarget(resolve(cwd, common));
  return basename(shared) === '.git' ? dirname(shared) : top;
}

function tryLock(lock: string): boolean {
  try {
    mkdirSync(lock);
    return true;
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw error;
    const held = statSync(lock, { throwIfNoEntry: false });
    if (held && Date.now() - held.mtimeMs > STALE_LOCK_MS) rmSync(lock, { recursive: true, force: true });
    return false;
  }
}

/** Claude Code 2.1.353 locks by making a folder beside the file, or beside a link to it, and breaks a stale one. */
function withLock(path: string, work: () => void): void {
  const lock = `${path}.lock`;
  const deadline = Date.now() + 2 * STALE_LOCK_MS;
  mkdirSync(dirname(path), { recursive: true });
  while (!tryLock(lock)) {
    if (Date.now() > deadline) {
      throw new DispatchError('conflict', `Claude Code holds the lock ${lock}.`, 'Try again in a moment.');
    }
    pause(LOCK_RETRY_MS);
  }
  try {
    work();
  } finally {
    rmSync(lock, { recursive: true, force: true });
  }
}

export const claudeList = (env: Env, keys: string[]): ServerList => ({
  path: settingsPath(env),
  format: 'json',
  refuses: COMMENTS_AND_COMMAS,
  keys,
  withLock,
});
