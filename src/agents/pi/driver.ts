import { DispatchError } from '../../core/errors.ts';
import type { Driver, Probe, Program } from '../driver.ts';
import { conversationArguments, probeArguments } from './arguments.ts';
import { openConversation } from './conversation.ts';
import { startRpc } from './rpc.ts';
import { findSession } from './sessions.ts';

/**
 * Probes pi, which lists only the models that it has a login for. pi checks that a key is there, not that it is valid.
 */
async function probe(program: Program, cwd: string, signal: AbortSignal): Promise<Probe> {
  const rpc = startRpc({ program, args: probeArguments(), cwd, signal });
  try {
    const { model: chosen, authSource } = await rpc.greet();
    const { models } = await rpc.call('get_available_models');
    return {
      auth: authSource ? 'ok' : 'missing',
      auth_source: authSource,
      models: models.map((model) => (model.id === chosen?.id ? { ...model, default: true } : model)),
    };
  } catch (error) {
    if (error instanceof DispatchError && error.code === 'auth') return { auth: 'missing', models: [] };
    throw error;
  } finally {
    await rpc.close();
  }
}

/** The driver for pi in `--mode rpc`. Its extension sends each command to the wrapper, once that is allowed. */
export const piDriver: Driver = {
  keepsSession: true,
  launch: (settings) => ({ args: conversationArguments(settings, findSession(settings)) }),
  shell: {},
  open: openConversation,
  probe,
};
