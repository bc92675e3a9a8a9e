import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Config, loadConfig, loadUserConfig } from '../../config/load.ts';
import { runtimeFolder, type TaskRef } from '../../store/layout.ts';
import type { Transaction } from '../../store/transaction.ts';
import type { Env } from '../../system/project-paths.ts';
import { spawnDetached } from '../spawn.ts';
import { viewTask } from '../views/task.ts';

/**
 * The config that a task's hooks come from. A project whose config cannot be read must not silence the user's hooks.
 */
export function hookConfig({ home, root }: TaskRef, project: string, env: Env): Config {
  try {
    return loadConfig({ home, root, project }, env);
  } catch {
    return loadUserConfig(home, env);
  }
}

function startHook({ ref, grant, record }: Transaction, env: Env): void {
  const { status } = grant;
  if (status !== 'input_required' && status !== 'completed' && status !== 'failed') return;
  if (!hookConfig(ref, grant.project, env).hooks[status]) return;
  // The input is a file, not a pipe, so that the hook may read it when this process has long gone.
  const path = join(runtimeFolder(ref.home, ref.id), 'hook-input.json');
  rmSync(path, { force: true });
  writeFileSync(path, `${JSON.stringify(viewTask({ ref, grant, record }))}\n`);
  const input = openSync(path, 'r');
  try {
    rmSync(path);
    spawnDetached('hook', ref, env, input);
  } finally {
    closeSync(input);
  }
}

const fired = new WeakSet<Transaction>();

/** Starts the hook of the status that a change ends in, once the change is stored. Nothing waits for the hook. */
export function fireHook(tx: Transaction, env: Env): void {
  if (!fired.has(tx)) tx.afterwards(() => startHook(tx, env));
  fired.add(tx);
}
