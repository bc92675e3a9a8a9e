// The limits of a task's sandbox, from its grant and the config.

import { join } from 'node:path';
import { BUILTINS } from '../../agents/builtin.ts';
import { taskCheckout } from '../../git/worktree.ts';
import { lacksProxy, NO_PROXY, type SandboxPrograms } from '../../sandbox/availability.ts';
import type { Confines } from '../../sandbox/limits.ts';
import { temporaryFolder } from '../../sandbox/temporary-folder.ts';
import { isInside } from '../../system/paths.ts';
import { type Env, userHome } from '../../system/project-paths.ts';
import { secretsOf } from '../../system/secrets.ts';
import { widenedFolders, workspaceOf } from '../../tasks/spec/sandbox.ts';
import type { Prepared } from '../prepare.ts';
import type { TaskWriter } from '../task-writer.ts';

/** The agents' logins under the home folder. Codex also saves its whole environment there, with its key. */
const LOGINS = [
  ...Object.values(BUILTINS).flatMap(({ stateFiles }) => stateFiles.filter((file) => /auth|cred|\.env$/.test(file))),
  '.codex/shell_snapshots',
];

export const loginFiles = (env: Env): string[] => LOGINS.map((file) => join(userHome(env), file));

/** The keys among the agent's variables, except those that the run itself was given. git's KEY_n name its settings. */
function keyVariables({ grant, settings }: Prepared): string[] {
  return Object.entries(settings.program.env)
    .filter(([name]) => !Object.hasOwn(grant.env ?? {}, name) && !name.startsWith('GIT_CONFIG_KEY_'))
    .flatMap(([name, value]) => (secretsOf({ [name]: value }).length ? name : []));
}

export function confinesOf(
  writer: TaskWriter,
  prepared: Prepared,
  programs: SandboxPrograms,
  mayWrite: boolean,
): Confines {
  const { grant, config } = prepared;
  const { home, root, id } = writer.ref;
  const { env } = process;
  const warn = (message: string) => writer.emit({ type: 'warning', message });
  const hasProxy = !lacksProxy(programs);
  if (config.sandbox_network.length && !hasProxy) warn(`${NO_PROXY.message}. ${NO_PROXY.hint}`);
  const checkout = mayWrite && grant.worktree && taskCheckout(grant.worktree, env);
  // The whole of a worktree is the task's own, and git must be able to change any part of it.
  const workspace = [...new Set([...workspaceOf(grant), ...(checkout ? [checkout.top] : [])])];
  // A file in the workspace is not hidden, since git could then not stage it.
  const servers = [grant.options.mcp_config ?? []]
    .flat()
    .filter((file) => !workspace.some((folder) => isInside(folder, file)));
  return {
    home,
    token: writer.token,
    env,
    cwd: grant.cwd,
    workspace: mayWrite ? workspace : [],
    widened: mayWrite ? widenedFolders(grant, config, env) : [],
    temporary: temporaryFolder(id),
    readOnly: [root],
    hidden: [join(home, 'config.json'), ...servers, ...loginFiles(env)],
    withheld: keyVariables(prepared),
    hosts: hasProxy ? config.sandbox_network : [],
    checkout: checkout && grant.worktree ? { ...checkout, branch: grant.worktree.branch } : undefined,
    warn,
  };
}
