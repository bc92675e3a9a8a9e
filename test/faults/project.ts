import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { createDispatch } from '../../src/index.ts';
import { taskLock } from '../../src/store/transaction.ts';
import { withLockSync } from '../../src/system/lock.ts';
import { isAlive } from '../../src/system/processes.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';
import { processIn, WORKERS } from '../support/workers.ts';

/** A machine whose default agent runs `script`, called through the library, which spares each test a server. */
export function useProject(script = WORKERS.echo, settings = {}) {
  const machine = useMachine({ default: 'worker', ...settings });
  machine.script('worker', script);
  const from = (cwd) => createDispatch({ cwd, env: machine.env });
  const dispatch = from(machine.project);

  /** The task once it has stopped or asked, and its runner has gone. */
  async function rested({ task_id }) {
    const { runner } = machine.grant(task_id);
    if (runner) await expect.poll(() => isAlive(runner)).toBe(false);
    return dispatch.inspect({ task_id });
  }

  return {
    ...machine,
    dispatch,
    from,
    rested,
    run: async (input = {}) => rested(await dispatch.run({ prompt: 'first words', ...input })),
    resume: async (task_id, message = 'second words') => rested(await dispatch.resume({ task_id, message })),
    /** Starts a task whose worker writes its pid, and gives both once it has. */
    async start(input = {}) {
      const { task_id } = await dispatch.run({ prompt: 'first words', ...input });
      return { task_id, worker: await processIn(join(machine.project, input.cwd ?? '', 'pid')) };
    },
    /** Runs `tamper` while no change to the task is under way. */
    betweenChanges: (id, tamper) => withLockSync(taskLock({ home: join(machine.home, '.dispatch'), id }), tamper),
    put: (path, content, mode?) => writeFile(join(machine.project, path), content, mode),
    /** Writes the folder of a task that has no grant, as a clone would bring it. */
    plant(task_id, fields = {}) {
      const at = '2026-01-01T00:00:00.000Z';
      const record = {
        ...{ format_version: 1, task_id, title: 'planted', tags: [], agent: 'worker', mode: 'direct' },
        ...{ permission: 'auto', cwd: machine.project, seq: 0, status: 'failed', created_at: at, updated_at: at },
        ...{ questions: [], files_changed: [], denied: [], warnings: [], ...fields },
      };
      writeFile(machine.taskPath(task_id, 'task.json'), JSON.stringify(record));
    },
  };
}

/** The content of every regular file under a folder, by its path from there. */
export function filesUnder(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((path) => [path.slice(folder.length + 1), readFileSync(path, 'utf8')]));
}

export function expectUnbrokenNumbers(events) {
  expect(events.length).toBeGreaterThan(0);
  expect(events.map(({ seq }) => seq)).toEqual(events.map((_, at) => at + 1));
}
