import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import { classifyFailure } from '../classify.ts';
import type { ModelInfo, Program } from '../driver.ts';
import type { Connection } from './connection.ts';
import { protocolError } from './failure.ts';
import type { Dialect, LaunchSettings } from './profile.ts';
import { type Abilities, type SessionState, sessionState } from './protocol.ts';

const pairs = (values: Record<string, string>) => Object.entries(values).map(([name, value]) => ({ name, value }));
const optionFor = ({ configOptions }: SessionState, what: string) =>
  configOptions?.find(({ id, category }) => category === what || id === what);

function choicesOf(state: SessionState, what: string) {
  return (optionFor(state, what)?.options ?? []).flatMap((entry) => ('options' in entry ? entry.options : entry));
}

export function modelsOf(state: SessionState, dialect: Dialect, program: Program): ModelInfo[] {
  const { modelId = (listed) => listed } = dialect;
  const current = state.models?.currentModelId ?? optionFor(state, 'model')?.currentValue;
  const listed =
    state.models?.availableModels.map(({ modelId, name }) => ({ id: modelId, name })) ??
    choicesOf(state, 'model').map(({ value, name }) => ({ id: value, name }));
  if (dialect.loginShowsInModels && !listed.length) throw classifyFailure(`${program.name} is not logged in.`);
  const all = !current || listed.some(({ id }) => id === current) ? listed : [...listed, { id: current }];
  return all.map((model) => ({ ...model, id: modelId(model.id), ...(model.id === current ? { default: true } : {}) }));
}

function unsupported({ program }: LaunchSettings, what: string): DispatchError {
  return new DispatchError('unsupported', `${program.name} cannot ${what}.`, 'Use another agent, or do without it.');
}

function serverList(settings: LaunchSettings, abilities: Abilities): object[] {
  return Object.entries(settings.servers).map(([name, server]) => {
    if ('command' in server) return { name, ...server, env: pairs(server.env) };
    if (!abilities.mcpCapabilities?.http) throw unsupported(settings, `reach the MCP server ${name} over HTTP`);
    return { type: 'http', name, url: server.url, headers: pairs(server.headers) };
  });
}

async function reach(connection: Connection, dialect: Dialect, settings: LaunchSettings, abilities: Abilities) {
  const { program, cwd, session, extraDirs } = settings;
  const { resume, fork, additionalDirectories } = abilities.sessionCapabilities ?? {};
  const params = {
    cwd,
    mcpServers: (dialect.serversBy ?? 'session') === 'session' ? serverList(settings, abilities) : [],
    ...(additionalDirectories && extraDirs.length ? { additionalDirectories: extraDirs } : {}),
  };
  if (!session) return connection.request('session/new', params, sessionState);
  const lost = (cause: string) =>
    new DispatchError(
      'session_not_found',
      `${program.name} cannot open the session ${session.id}: ${cause}`,
      'Check the session id, or resume to continue from the checkpoint.',
    );
  const reopen = abilities.loadSession ? 'session/load' : resume && 'session/resume';
  const method = session.forkFrom ? fork && 'session/fork' : reopen;
  if (!method) throw lost('it does not offer that.');
  const state = await connection.request(method, { ...params, sessionId: session.id }, sessionState).catch((error) => {
    // If the dialect has no `unknownSession`, any unclassified refusal counts as a lost session, so that the task can
    // go on from its checkpoint.
    const isLost = dialect.unknownSession?.test(error.message) ?? (error.code === 'agent_crashed' && !error.retryable);
    throw isLost ? lost(error.message) : error;
  });
  return session.forkFrom ? state : { ...state, sessionId: session.id };
}

/** Opens or reopens the session, and sets all that an agent forgets in between. */
export async function openSession(
  connection: Connection,
  dialect: Dialect,
  settings: LaunchSettings,
  abilities: Abilities,
): Promise<{ sessionId: string; model?: string }> {
  const { program, permission, model } = settings;
  const state = await reach(connection, dialect, settings, abilities);
  const { sessionId } = state;
  if (!sessionId) throw protocolError(`${program.name} gave its session no id.`);
  const set = (method: string, params: object) => connection.request(method, { sessionId, ...params }, z.unknown());
  const configure = (configId: string, value: string) => set('session/set_config_option', { configId, value });

  const mode = dialect.modes?.[permission];
  if (mode) {
    const offered =
      state.modes?.availableModes.map(({ id }) => id) ?? choicesOf(state, 'mode').map(({ value }) => value);
    const modeId = offered.find((id) => id === mode) ?? offered.find((id) => id.endsWith(mode));
    if (!modeId) throw unsupported(settings, `work under ${permission}, since it offers no mode ${mode}`);
    if (!state.modes) await configure(optionFor(state, 'mode')?.id ?? 'mode', modeId);
    else if (state.modes.currentModeId !== modeId) {
      await set('session/set_mode', { modeId }).catch((error) => {
        const message = `${program.name} refused its mode ${mode}: ${error.message}`;
        throw new DispatchError('permission_denied', message, dialect.needsTrust ?? 'Use another permission.');
      });
    }
  }

  const current = modelsOf(state, dialect, program).find((known) => known.default)?.id;
  if (model && model !== current && dialect.modelBy !== 'launch') {
    const option = optionFor(state, 'model');
    await (option ? configure(option.id, model) : set('session/set_model', { modelId: model })).catch((error) => {
      if (error.code !== 'agent_crashed') throw error;
      if (/method not found/i.test(error.message)) throw unsupported(settings, 'be given a model');
      const hint = 'Call list_models, then resume with one of the models that it names.';
      throw new DispatchError('model_not_found', `${program.name} refused the model ${model}: ${error.message}`, hint);
    });
  }
  const listed = choicesOf(state, 'model').map(({ value }) => value);
  for (const [id, value] of Object.entries(dialect.config?.(settings, listed) ?? {})) {
    await configure(id, value).catch((error) => {
      throw error.code === 'agent_crashed' ? unsupported(settings, `take ${id} ${value} (${error.message})`) : error;
    });
  }
  return { sessionId, model: model ?? current ?? dialect.defaultModel?.(program) };
}
