// Makes a new worktree ready to run, before any agent starts in it.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../config/load.ts';
import { knownSecrets } from '../../config/secrets.ts';
import { DispatchError, messageOf } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import type { Worktree } from '../../core/worktree.ts';
import type { Checkout } from '../../git/checkout.ts';
import { fillSubmodules } from '../../git/submodules.ts';
import { taskCheckout, userCheckout } from '../../git/worktree.ts';
import { type Grant, grantWatch } from '../../store/grant.ts';
import { runtimeFolder } from '../../store/layout.ts';
import { readPlain } from '../../system/files.ts';
import { sha256 } from '../../system/hash.ts';
import { entryAt, isFolder } from '../../system/paths.ts';
import { killRun } from '../../system/processes.ts';
import { watchUntil } from '../../system/watch.ts';
import { forgetTurn } from '../../tasks/undo/turns.ts';
import { type Commands, commandEnvironment, worktreeCommands } from '../../tasks/worktree/commands.ts';
import { worktreeOf } from '../../tasks/worktree/record.ts';
import { Superseded, type TaskWriter } from '../task-writer.ts';
import { Copier } from './copy.ts';
import { copyDependencies, dependencyFolders } from './dependencies.ts';
import { copyIncluded, includedFiles } from './ignored-files.ts';
import { assignPort } from './port.ts';
import { runSetupCommands, SETUP_CALL } from './setup-command.ts';

/** The file that holds the digest of the commands that last passed in the task's worktree. */
const passedPath = ({ ref }: TaskWriter) => join(runtimeFolder(ref.home, ref.id), 'worktree-setup');
const digestOf = (setup?: Commands) => sha256(JSON.stringify(setup?.list ?? []));

/** A worktree of an earlier release has neither `needs_setup` nor `prepared_at`, and is left as it is. */
async function dueSetup(writer: TaskWriter, config: Config) {
  const grant = writer.peek();
  const { worktree } = grant;
  if (!worktree || (!worktree.needs_setup && worktree.prepared_at === undefined)) return undefined;
  const { setup, warnings } = await worktreeCommands(writer.ref.home, grant, config);
  const isNew = setup?.list.length && readPlain(passedPath(writer))?.toString() !== digestOf(setup);
  return worktree.needs_setup || isNew ? { worktree, setup, warnings } : undefined;
}

/** Whether the task's worktree is new, or has not had the set-up commands that are now in force. */
export const isSetupDue = async (writer: TaskWriter, config: Config): Promise<boolean> =>
  (await dueSetup(writer, config)) !== undefined;

/** The worktree of the task that this one starts from, whose worker may have installed more than the user has. */
function baseCheckout({ ref }: TaskWriter, { earlier }: Worktree): Checkout | undefined {
  const id = earlier?.at(-1)?.id;
  const base = id ? worktreeOf(ref.home, id) : undefined;
  return base && !base.needs_setup ? taskCheckout(base, process.env) : undefined;
}

/** Gives a new worktree what its checkout lacks: submodules, the included files and, if wanted, `node_modules`. */
async function addFiles(writer: TaskWriter, worktree: Worktree, withDependencies: boolean, stop: AbortSignal) {
  const [user, own] = [userCheckout(worktree, process.env), taskCheckout(worktree, process.env)];
  if (!own) throw new Error(`${worktree.path} no longer exists`);
  const [submodules, included] = await Promise.all([fillSubmodules(own, user.top, stop), includedFiles(user)]);
  const folders = withDependencies ? await dependencyFolders(own, submodules.filled) : [];
  const base = baseCheckout(writer, worktree);
  // A link that the earlier worker put in the folder's place could lead to files that it may not read.
  const inherited = folders.filter((path) => base && entryAt(base.top, path) === 'folder');
  const dependencies = folders.filter((path) => inherited.includes(path) || isFolder(join(user.top, path)));
  const copier = new Copier(user.top, own.top, stop);
  await copier.clear();
  try {
    if (dependencies.length) {
      writer.emit({ type: 'tool_call', ...SETUP_CALL, input: `copy ${dependencies.join(', ')}` });
      if (base) {
        const fromBase = new Copier(base.top, own.top, stop);
        await copyDependencies(fromBase, base, own, inherited).finally(() => fromBase.clear());
      }
      const users = dependencies.filter((path) => !inherited.includes(path));
      await copyDependencies(copier, user, own, users);
      writer.emit({ type: 'tool_result', id: SETUP_CALL.id, ok: true, output: 'The dependencies were copied.' });
    }
    const rest = included.filter((path) => !dependencies.some((folder) => `${path}/`.startsWith(`${folder}/`)));
    if (rest.length) {
      const recorded = rest.toSorted((a, b) => a.length - b.length).slice(0, LIMITS.recordedFiles);
      writer.change(({ grant }) => {
        if (grant.worktree) grant.worktree.included = recorded;
      });
    }
    const warnings = [...submodules.warnings, ...(await copyIncluded(copier, own, rest, submodules.paths))];
    for (const message of warnings) writer.emit({ type: 'warning', message });
  } finally {
    await copier.clear();
  }
}

function asSetupFailure(error: unknown): never {
  if (error instanceof Superseded) throw error;
  const hint = 'Mend that, then resume. With worktree_setup set, even to "", node_modules is not copied.';
  throw new DispatchError('setup_failed', `The worktree could not be set up: ${messageOf(error)}`, hint);
}

/** Runs `work` with a signal that aborts when `signal` does, or when the task is cancelled or passes to another runner. */
async function untilStopped(writer: TaskWriter, signal: AbortSignal, work: (stop: AbortSignal) => Promise<void>) {
  const stopping = new AbortController();
  function stop(): void {
    if (stopping.signal.aborted) return;
    // This ends git's commands too, and finds a process without the run's mark while its parent still lives.
    killRun({ token: writer.token, children: [] });
    stopping.abort();
  }
  const limits = { signal: AbortSignal.any([signal, stopping.signal]) };
  watchUntil([grantWatch(writer.ref)], () => writer.peek().cancelling, limits).then(stop, stop);
  await work(stopping.signal).finally(() => stopping.abort());
}

/** Runs the set-up of the task's worktree if it is due, and returns the grant. */
export async function setUp(writer: TaskWriter, config: Config, signal: AbortSignal): Promise<Grant> {
  const due = await dueSetup(writer, config);
  if (!due) return writer.peek();
  const { worktree, setup, warnings } = due;
  for (const message of warnings) writer.later((tx) => tx.warn(message));
  await untilStopped(writer, signal, async (stop) => {
    if (worktree.needs_setup) {
      await assignPort(writer).catch(asSetupFailure);
      await addFiles(writer, worktree, !setup, stop).catch(asSetupFailure);
    }
    if (!setup) return;
    // What the commands write is no change of the worker's.
    if (worktree.needs_setup) await forgetTurn(writer.ref);
    const env = commandEnvironment(writer.ref, writer.peek(), worktree, setup, process.env);
    writer.secrets = knownSecrets(config, env, process.env);
    const limitSeconds = config.worktree_timeout_seconds;
    await runSetupCommands(writer, setup, { cwd: worktree.path, env, limitSeconds, stop });
  });
  writeFileSync(passedPath(writer), digestOf(setup));
  return writer.change(({ grant }) => {
    // After a later set-up the first time stays, or the worker's ignored files would no longer count as its own.
    if (!grant.worktree?.needs_setup) return grant;
    grant.worktree.needs_setup = undefined;
    // A file's time has fractions of a millisecond, so the present one is rounded up.
    grant.worktree.prepared_at = Date.now() + 1;
    return grant;
  });
}
