// Which commands set a worktree up and tear it down, and how they run.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { agentEnvironment } from '../../agents/environment.ts';
import type { Config } from '../../config/load.ts';
import { isTrusted } from '../../config/trust.ts';
import type { Worktree } from '../../core/worktree.ts';
import type { Grant } from '../../store/grant.ts';
import type { TaskRef } from '../../store/layout.ts';
import type { Env } from '../../system/project-paths.ts';
import { taskVariables } from '../spec/conversation.ts';
import { checkoutOf, SETUP_FILES } from './other-tools.ts';
import type { SetupFile } from './setup-files.ts';

export interface Commands {
  /** Each runs in a shell of its own, until one fails. */
  list: string[];
  /** The setting or the file that they come from. */
  origin: string;
  /** That file's variable for the path of the user's checkout. */
  variable?: string;
}

/** Commands that are absent are set nowhere. An empty setting gives an empty list. */
export interface WorktreeCommands {
  setup?: Commands;
  teardown?: Commands;
  warnings: string[];
}

/** The other tool's file that counts, if it is trusted. */
async function trustedFile(home: string, top: string): Promise<{ file?: SetupFile; warnings: string[] }> {
  if (!SETUP_FILES.some(({ name }) => existsSync(join(top, name)))) return { warnings: [] };
  const { files, faults } = (await import('./setup-files.ts')).readSetupFiles(top);
  const warnings = faults.map((fault) => `A set-up file is ignored: ${fault}`);
  const file = files.find(({ setup }) => setup.length) ?? files[0];
  if (!file || isTrusted(home, file)) return { file, warnings };
  const ignored = `${file.path} is not trusted, so its commands for a worktree are not run.`;
  return { warnings: [...warnings, `${ignored} Read the file, then run: dispatch trust`] };
}

/** Another tool's file counts only without `worktree_setup`, since its teardown undoes its own set-up. */
export async function worktreeCommands(home: string, { project }: Grant, config: Config): Promise<WorktreeCommands> {
  const { file, warnings } =
    config.worktree_setup === undefined
      ? await trustedFile(home, checkoutOf(project))
      : { file: undefined, warnings: [] };
  const commandsFor = (when: 'setup' | 'teardown'): Commands | undefined => {
    const own = config[`worktree_${when}`];
    if (own !== undefined) return { list: own.trim() ? [own] : [], origin: `worktree_${when}` };
    return file?.[when].length ? { list: file[when], origin: file.path, variable: file.variable } : undefined;
  };
  return { setup: commandsFor('setup'), teardown: commandsFor('teardown'), warnings };
}

/** The variables of a set-up or a teardown: the caller's, the task's, and the path of the user's checkout. */
export function commandEnvironment(ref: TaskRef, grant: Grant, { repo }: Worktree, { variable }: Commands, env: Env) {
  const source = { DISPATCH_SOURCE_DIR: repo, ...(variable && { [variable]: repo }) };
  return agentEnvironment(env, { ...taskVariables(grant, ref, env), ...source });
}
