import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { openDocument } from '../system/document.ts';
import { listFolder, readPlain, writeAtomic } from '../system/files.ts';
import { randomHex } from '../system/hash.ts';
import { withLock } from '../system/lock.ts';
import type { Watched } from '../system/watch.ts';
import { privateFolder } from './layout.ts';

/** All that any server needs to go on with a wait that another began. */
export const wait = z.object({
  task_ids: z.array(z.string()).min(1),
  until: z.enum(['any', 'all']),
  /** The result is the one task, not a list. */
  single: z.boolean(),
  /** The end of the wait, in milliseconds since 1970. */
  deadline: z.number().optional(),
  /** The tasks whose approvals go out as forms: those that the first caller may decide. */
  forms_for: z.array(z.string()),
});
export type Wait = z.infer<typeof wait>;

export const approvalId = z.object({ task_id: z.string(), question_id: z.string() });
export type ApprovalId = z.infer<typeof approvalId>;

const storedWait = z.object({
  wait,
  created_at: z.iso.datetime(),
  updated_at: z.iso.datetime(),
  /** The approval whose form is out, and the time until which its answer is waited for. */
  form: approvalId.extend({ until: z.number() }).optional(),
  cancelled: z.boolean().optional(),
  result: z.record(z.string(), z.unknown()).optional(),
});
export type StoredWait = z.infer<typeof storedWait>;

export const WAIT_TTL_MS = 7 * 24 * 3600_000;
const SWEEP_EVERY_MS = 3600_000;
const KEY_BYTES = 32;

const waitsFolder = (home: string) => join(home, 'waits');
const withWaitsLock = <T>(home: string, work: () => T) => withLock(join(privateFolder(home, 'locks'), 'waits'), work);
const openWait = (home: string, id: string) =>
  openDocument(join(waitsFolder(home), `${id}.json`), storedWait, { mode: 0o600 });

export const waitWatch = (home: string, id: string): Watched => ({ folder: waitsFolder(home), names: [`${id}.json`] });

let sweptAt = 0;

function sweep(folder: string): void {
  if (Date.now() - sweptAt < SWEEP_EVERY_MS) return;
  sweptAt = Date.now();
  for (const path of listFolder(folder).map((name) => join(folder, name))) {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isFile() && sweptAt - stats.mtimeMs > WAIT_TTL_MS) rmSync(path, { force: true });
  }
}

/** Stores a wait durably, under an id that cannot be guessed. */
export function storeWait(home: string, wait: Wait): { id: string; stored: StoredWait } {
  sweep(privateFolder(home, 'waits'));
  const [id, now] = [crypto.randomUUID(), new Date().toISOString()];
  const document = openWait(home, id);
  document.data = { wait, created_at: now, updated_at: now };
  document.write();
  return { id, stored: document.data };
}

function openUnexpired(home: string, id: string) {
  const document = z.uuid().safeParse(id).success ? openWait(home, id) : undefined;
  return document?.data && Date.now() - Date.parse(document.data.created_at) <= WAIT_TTL_MS ? document : undefined;
}

/** A stored wait. Nothing for one that is unknown or expired. */
export const readWait = (home: string, id: string): StoredWait | undefined =>
  openUnexpired(home, id)?.data ?? undefined;

/** Lets `change` edit a stored wait, and gives it as it then stands. Nothing for one that is unknown or expired. */
export function changeWait(
  home: string,
  id: string,
  change: (stored: StoredWait) => void,
): Promise<StoredWait | undefined> {
  return withWaitsLock(home, () => {
    const document = openUnexpired(home, id);
    const stored = document?.data;
    if (!stored) return undefined;
    const before = JSON.stringify(stored);
    change(stored);
    if (JSON.stringify(stored) === before) return stored;
    stored.updated_at = new Date().toISOString();
    document.write();
    return stored;
  });
}

/** The key that signs a wait which a client holds. All of the user's servers share it. */
export function signingKey(home: string): Promise<Buffer> {
  const path = join(home, 'signing.key');
  return withWaitsLock(home, () => {
    const kept = readPlain(path, KEY_BYTES);
    if (kept?.length === KEY_BYTES) return kept;
    const key = Buffer.from(randomHex(KEY_BYTES), 'hex');
    writeAtomic(path, key, 0o600);
    return key;
  });
}
