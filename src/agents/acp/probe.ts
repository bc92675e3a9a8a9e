import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { Probe, Program } from '../driver.ts';
import { connect } from './connection.ts';
import type { Dialect } from './profile.ts';
import { sessionState } from './protocol.ts';
import { modelsOf } from './session.ts';

/** Probes an agent by opening a session. That calls no model, so it shows that a login exists, not that it is valid. */
export async function probe(dialect: Dialect, program: Program, cwd: string, signal: AbortSignal): Promise<Probe> {
  const stateDir = mkdtempSync(join(cwd, '.probe-'));
  try {
    const settings = { program, cwd, stateDir, instructions: '', extraDirs: [], servers: {} };
    const connection = connect({ program, cwd, signal }, dialect.launch({ ...settings, permission: 'ask' }));
    try {
      await connection.greet();
      const state = await connection.request('session/new', { cwd, mcpServers: [] }, sessionState);
      const models = modelsOf(state, dialect, program);
      const source = dialect.authSource?.(program);
      return source === false ? { auth: 'missing', models } : { auth: 'ok', auth_source: source, models };
    } finally {
      await connection.close();
    }
  } catch (error) {
    if (error instanceof DispatchError && error.code === 'auth') return { auth: 'missing', models: [] };
    throw error;
  } finally {
    rmSync(stateDir, { recursive: true, force: true });
  }
}
