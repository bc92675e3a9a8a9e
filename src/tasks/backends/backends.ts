import type { Backend } from './backend.ts';
import { localBackend } from './local.ts';
import { poolBackend } from './pool.ts';
import { reviveRelays } from './relay.ts';

/** The backend of a task, or of a run's arguments. A task without a grant is a local one. */
export const backendOf = (task?: { pool?: unknown } | null): Backend =>
  task?.pool === undefined ? localBackend : poolBackend;

/** Starts again the processes that backends need to move their tasks on, as after a reboot. */
export const reviveBackends = reviveRelays;
