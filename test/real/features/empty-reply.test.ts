import { expect, test } from 'vitest';
import { useWorker } from '../shared-worker.ts';

test.each(['claude', 'codex', 'pi'])(
  'a task of %s whose model says nothing tells why it has no result',
  async (name) => {
    const { model, run } = await useWorker(name);
    model.script([{ repeat: true }]);
    const task = await run('go');
    expect(task).toMatchObject({ status: 'completed', warnings: [expect.stringContaining('without a final message')] });
    expect(task.result).toBeUndefined();
  },
);
