import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectUnbrokenNumbers } from '../../faults/project.ts';
import { writeFile } from '../../support/sandbox.mjs';
import { useQueue } from '../queue-support.ts';

/** A task of a second project that waits behind a held one, with a hook that notes each failure. */
async function useQueuedTask() {
  const machine = useQueue({ max_concurrent: 1, hooks: { failed: 'cat >> "$HOME/heard"' } });
  const other = join(machine.root, 'other');
  writeFile(join(other, 'a'), '');
  const host = await machine.connect();
  const held = await host.start('held');
  const task_id = await host.start('echo', { cwd: other });
  const folder = join(other, '.dispatch', 'tasks', task_id);
  const heard = () => machine.lines('heard').filter(Boolean).map(JSON.parse);
  return { machine, host, other, folder, task_id, heard, release: () => machine.release(held) };
}

const replaceByFile = (path) => {
  renameSync(path, `${path}-away`);
  writeFileSync(path, '');
};

test.each([
  ['its folder is a file', ({ folder }) => replaceByFile(folder), 'storage_error'],
  ["the project's .dispatch is a file", ({ other }) => replaceByFile(join(other, '.dispatch')), 'storage_error'],
  ['its project is gone', ({ other }) => rmSync(other, { recursive: true }), 'storage_error'],
  [
    "its project's config is broken",
    ({ other }) => writeFile(join(other, '.dispatch/config.json'), '{'),
    'config_error',
  ],
])('a queued task that cannot start because %s fails with a hook and events', async (_why, spoil, code) => {
  const queued = await useQueuedTask();
  const { host, task_id } = queued;
  spoil(queued);
  queued.release();
  await expect.poll(queued.heard).toMatchObject([{ task_id, status: 'failed', error: { code } }]);
  const { events } = await host.call('inspect', { task_id, since: 0 });
  expect(events.slice(-2)).toMatchObject([
    { type: 'error', code },
    { type: 'status', status: 'failed' },
  ]);
  expect((await queued.machine.cli(['events', task_id, '--json'])).json().data.events).toEqual(events);
});

test('events that the folder could not take reach its log once it is back, and only once', async () => {
  const { machine, host, folder, task_id, release } = await useQueuedTask();
  replaceByFile(folder);
  release();
  await machine.becomes(task_id, 'failed');
  rmSync(folder);
  renameSync(`${folder}-away`, folder);
  const read = async () => (await host.call('inspect', { task_id, since: 0 })).events;
  const before = await read();
  await host.call('resume', { task_id });
  expect(await host.settle(task_id)).toMatchObject({ status: 'completed' });
  const events = await read();
  expect(events.slice(0, before.length)).toEqual(before);
  expect(events.flatMap(({ status }) => status ?? [])).toEqual(['failed', 'running', 'completed']);
  expectUnbrokenNumbers(events);
  expect(machine.grant(task_id).unlogged).toBeUndefined();
});
