import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, readPlain, writeAtomic } from '../system/files.ts';
import { sha256 } from '../system/hash.ts';
import { withLock } from '../system/lock.ts';
import { hasGrant } from './grant.ts';
import { isTaskId, privateFolder, type TaskRef } from './layout.ts';

const keyPath = (home: string, root: string, key: string) => join(home, 'keys', sha256(`${root}\0${key}`));
const withKeysLock = <T>(home: string, work: () => T | Promise<T>) =>
  withLock(join(privateFolder(home, 'keys'), 'locks'), work);

/** The id of the project's task with this key, if there is one. */
export function taskWithKey(home: string, root: string, key: string): string | undefined {
  const id = readPlain(keyPath(home, root, key))?.toString('utf8');
  return id && isTaskId(id) && hasGrant(home, id) ? id : undefined;
}

/** The id of the project's task with this key. If there is none, `create` makes the task that `ref` names. */
export function claimKey({ id, home, root }: TaskRef, key: string, create: () => Promise<void>): Promise<string> {
  return withKeysLock(home, async () => {
    const earlier = taskWithKey(home, root, key);
    if (earlier) return earlier;
    writeAtomic(keyPath(home, root, key), id);
    await create();
    return id;
  });
}

/** Forgets the keys of tasks that are gone. */
export function dropDanglingKeys(home: string): Promise<void> {
  const folder = join(home, 'keys');
  return withKeysLock(home, () => {
    for (const name of listFolder(folder)) {
      const id = readPlain(join(folder, name))?.toString('utf8');
      if (id && !hasGrant(home, id)) rmSync(join(folder, name));
    }
  });
}
