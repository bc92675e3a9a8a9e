// A task's own temporary folder, which also holds the caches that its confined commands write.

import { existsSync, lstatSync, mkdirSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DispatchError } from '../core/errors.ts';
import { removeTree } from '../system/files.ts';
import { realTarget } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';

/** Variables for the caches that do not follow XDG_CACHE_HOME on every system, and the folder that each gets. */
const CACHES = {
  npm_config_cache: 'npm',
  npm_config_logs_dir: 'npm-logs',
  GOCACHE: 'go-build',
  CCACHE_DIR: 'ccache',
  CCACHE_TEMPDIR: 'ccache-tmp',
  PIP_CACHE_DIR: 'pip',
  UV_CACHE_DIR: 'uv',
  CLANG_MODULE_CACHE_PATH: 'clang',
};

/** Folders of the user's cache that hold installed programs or models, which a command must still find. */
const DOWNLOADS = `ms-playwright puppeteer Cypress selenium electron node node-gyp prisma pypoetry pre-commit deno
  huggingface torch coursier bazelisk`.split(/\s+/);

/** It lies in the system's, since a tool would take a `package.json` or a `.git` in a home folder above it for its own. */
export const temporaryFolder = (taskId: string): string => join(realTarget(tmpdir()), `task-${taskId}`);

/** The folder's name can be guessed, so another user could have put something there. */
function isOwnFolder(folder: string): boolean {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  return stats?.isDirectory() === true && stats.uid === process.getuid?.();
}

/** Makes the folder, and returns the variables that aim a command at it. */
export function prepareTemporaryFolder(folder: string, env: Env): Record<string, string> {
  const isNew = mkdirSync(folder, { recursive: true, mode: 0o700 }) !== undefined;
  if (!isOwnFolder(folder)) {
    const hint = 'Remove it, or set TMPDIR to another folder; then resume.';
    throw new DispatchError('storage_error', `${folder} is not a folder of yours.`, hint);
  }
  const cache = join(folder, '.cache');
  // Once a command has had the folder, it may hold links, so nothing more is written into it.
  if (isNew) {
    mkdirSync(cache);
    const users = env.XDG_CACHE_HOME || join(userHome(env), '.cache');
    for (const name of DOWNLOADS) if (existsSync(join(users, name))) symlinkSync(join(users, name), join(cache, name));
  }
  return {
    ...{ TMPDIR: folder, TMP: folder, TEMP: folder, TMPPREFIX: join(folder, 'zsh'), XDG_CACHE_HOME: cache },
    ...Object.fromEntries(Object.entries(CACHES).map(([variable, name]) => [variable, join(cache, name)])),
    // Java does not heed TMPDIR.
    JAVA_TOOL_OPTIONS: [env.JAVA_TOOL_OPTIONS, `"-Djava.io.tmpdir=${folder}"`].filter(Boolean).join(' '),
    // npm would look for its own update at each start, since its cache is new.
    npm_config_update_notifier: 'false',
  };
}

/** What a command has made undeletable is left to the system, which clears its temporary folder. */
export async function removeTemporaryFolder(taskId: string): Promise<void> {
  const folder = temporaryFolder(taskId);
  if (isOwnFolder(folder)) await removeTree(folder).catch(() => {});
}
