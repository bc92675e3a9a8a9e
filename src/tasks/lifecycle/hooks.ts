import { closeSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '../../config/load.ts';
import { runtimeFolder } from '../../store/layout.ts';
import type { Transaction } from '../../store/transaction.ts';
import type { Env } from '../../system/project-paths.ts';
import { spawnDetached } from '../launch.ts';
import { viewTask } from '../views/task.ts';

/** Runs the config's hook, if this change asks a question, completes the task or fails it. Nothing waits for it. */
export function announce(tx: Transaction, env: Env, asks = tx.hasEmitted('question')): void {
  const { ref, grant } = tx;
  const { status } = grant;
  if (status !== 'input_required' && status !== 'completed' && status !== 'failed') return;
  if (!(status === 'input_required' ? asks : tx.hasEmitted('status'))) return;
  tx.afterwards(() => {
    if (!loadConfig({ ...ref, project: grant.project }, env).hooks[status]) return;
    // A file, not a pipe, so that the hook may read it when this process has long gone.
    const path = join(runtimeFolder(ref.home, ref.id), 'hook-input.json');
    rmSync(path, { force: true });
    writeFileSync(path, `${JSON.stringify(viewTask({ ref, grant, record: tx.record }))}\n`);
    const input = openSync(path, 'r');
    try {
      rmSync(path);
      spawnDetached('hook', ref, env, input);
    } finally {
      closeSync(input);
    }
  });
}
