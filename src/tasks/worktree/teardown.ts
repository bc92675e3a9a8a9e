import { loadConfig } from '../../config/load.ts';
import { knownSecrets } from '../../config/secrets.ts';
import { messageOf } from '../../core/errors.ts';
import type { Worktree } from '../../core/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import { isPlainFolder, type TaskRef } from '../../store/layout.ts';
import { randomHex } from '../../system/hash.ts';
import type { Env } from '../../system/project-paths.ts';
import { redact } from '../../system/secrets.ts';
import { commandEnvironment, worktreeCommands } from './commands.ts';
import { runCommands } from './run-commands.ts';

/** How much of the end of a teardown's output a note holds. */
const NOTE_CHARACTERS = 2000;

async function runTeardown(ref: TaskRef, grant: Grant, worktree: Worktree, callerEnv: Env): Promise<string[]> {
  const config = loadConfig({ ...ref, project: grant.project }, callerEnv);
  const { teardown, warnings } = await worktreeCommands(ref.home, grant, config);
  const notes = [...(config.withheld.worktree_teardown ? config.warnings : []), ...(teardown ? [] : warnings)];
  if (!teardown) return notes;
  const env = commandEnvironment(ref, grant, worktree, teardown, callerEnv);
  const secrets = knownSecrets(config, env, callerEnv);
  await runCommands(teardown.list, {
    token: randomHex(12),
    cwd: worktree.path,
    env,
    limitSeconds: config.worktree_timeout_seconds,
    ended({ ok, ending, output }) {
      const said = redact(output, secrets).slice(-NOTE_CHARACTERS);
      if (ok && !said) return;
      notes.push(`The teardown from ${teardown.origin} ${ok ? 'printed' : ending}${said ? `: ${said}` : '.'}`);
    },
  });
  return notes;
}

/**
 * Runs the teardown of a worktree that is about to be removed, and returns notes for the user. It never throws. A set-up
 * that failed halfway is torn down too, since it may have started something.
 */
export async function tearDown(ref: TaskRef, grant: Grant, env: Env): Promise<string[]> {
  const { worktree } = grant;
  // A runner gives the worktree its port as the first step of the set-up.
  if (worktree?.port === undefined || !isPlainFolder(worktree.path)) return [];
  return runTeardown(ref, grant, worktree, env).catch((error) => [`The teardown did not run: ${messageOf(error)}`]);
}
