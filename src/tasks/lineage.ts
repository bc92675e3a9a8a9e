import { join } from 'node:path';
import { type Grant, openGrant } from '../store/grant.ts';
import { isTaskId, privateFolder, runtimeFolder, type TaskRef } from '../store/layout.ts';
import { listFolder, readPlain, writeAtomic } from '../system/files.ts';
import { processTable } from '../system/process-table.ts';
import { RUN_MARK } from '../system/processes.ts';
import { dispatchHome, type Env } from '../system/project-paths.ts';

export interface Parent {
  ref: TaskRef;
  grant: Grant;
}

const RUNNER_COMMAND = /\/dist\/runner\.js (\/.*) (\S+)$/;
const HOOK_COMMAND = /\/dist\/hook\.js \/.* \S+$/;

interface Candidate {
  home: string;
  id: string;
  pid: number;
}

let above: Candidate[] | undefined;

/** The runners among this process's ancestors, nearest first. A runner's arguments name its home and its task. */
function runnersAbove(): Candidate[] {
  const found: Candidate[] = [];
  for (let pid = process.ppid; pid > 1; ) {
    const { parent = 0, command = '' } = processTable().describe(pid) ?? {};
    // A hook is the user's command, though a runner starts it.
    if (HOOK_COMMAND.test(command)) break;
    const [, home, id] = RUNNER_COMMAND.exec(command) ?? [];
    if (home && id) found.push({ home, id, pid });
    pid = parent;
  }
  return found;
}

function lookUp(
  home: string,
  id: string,
  isIts: (runner: NonNullable<Grant['runner']>) => boolean,
): Parent | undefined {
  const grant = isTaskId(id) ? openGrant(home, id).data : null;
  return grant?.runner && isIts(grant.runner) ? { ref: { id, home, root: grant.root }, grant } : undefined;
}

/**
 * The task whose worker makes this call, if one does. Hosts strip their servers' variables, so the process tree is
 * asked first. The variables catch a process that has left the tree.
 */
export function parentOf({ env }: { env: Env }): Parent | undefined {
  above ??= runnersAbove();
  for (const { home, id, pid } of above) {
    const parent = lookUp(home, id, (runner) => runner.pid === pid);
    if (parent) return parent;
  }
  const id = env.DISPATCH_TASK_ID;
  return id ? lookUp(dispatchHome(env), id, ({ token }) => token === env[RUN_MARK]) : undefined;
}

/** The child may have another home, where a host has stripped `DISPATCH_HOME`. */
export function recordChild(parent: TaskRef, child: TaskRef): void {
  writeAtomic(join(privateFolder(parent.home, 'runtime', parent.id, 'children'), child.id), child.home);
}

export function childrenOf({ home, id }: TaskRef): TaskRef[] {
  const folder = join(runtimeFolder(home, id), 'children');
  return listFolder(folder)
    .filter(isTaskId)
    .flatMap((child) => {
      const childHome = readPlain(join(folder, child))?.toString('utf8');
      const root = childHome && openGrant(childHome, child).data?.root;
      return childHome && root ? [{ id: child, home: childHome, root }] : [];
    });
}
