import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { Driver, Probe, Program } from '../driver.ts';
import { withServers } from './ask-server.ts';
import { connect } from './connection.ts';
import { openConversation } from './conversation.ts';
import { type Dialect, GENERAL_DIALECT } from './profile.ts';
import { sessionState } from './protocol.ts';
import { modelsOf } from './session.ts';

/** Probes an agent by opening a session. That calls no model, so it shows that a login exists, not that it is valid. */
async function probe(dialect: Dialect, program: Program, cwd: string, signal: AbortSignal): Promise<Probe> {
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

/** The driver for any program that speaks the Agent Client Protocol on standard input and output. */
export const acpDriver = (dialect: Dialect = GENERAL_DIALECT): Driver => ({
  keepsSession: true,
  launch(settings) {
    const { args, env } = dialect.launch(withServers(settings));
    return { args, env };
  },
  shell: dialect.shell,
  open: (setup) => openConversation(dialect, setup),
  probe: (program, cwd, signal) => probe(dialect, program, cwd, signal),
});
