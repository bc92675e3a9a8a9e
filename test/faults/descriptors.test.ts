import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withLockSync } from '../../src/system/lock.ts';
import { identify, isAlive } from '../../src/system/processes.ts';
import { createSandbox, writeFile } from '../support/sandbox.mjs';

vi.mock('node:fs', async (original) => {
  const real = await original();
  return { ...real, readFileSync: vi.fn(real.readFileSync) };
});

test.skipIf(!existsSync('/proc/self/stat'))('a reader out of descriptors takes nobody for dead', () => {
  const sandbox = createSandbox();
  onTestFinished(sandbox.remove);
  const self = identify(process.pid);
  const folder = join(sandbox.root, 'locks');
  withLockSync(folder, () => {});
  const held = `${self.pid}.${self.start}.held`;
  writeFile(join(folder, held), '');
  for (const look of [() => isAlive(self), () => withLockSync(folder, expect.unreachable)]) {
    readFileSync.mockImplementationOnce(() => {
      throw Object.assign(new Error('too many open files'), { code: 'EMFILE' });
    });
    expect(look).toThrow('too many open files');
  }
  expect(readdirSync(folder)).toEqual([held]);
});
