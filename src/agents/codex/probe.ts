import * as z from 'zod';
import type { Probe, Program } from '../driver.ts';
import { type AppServer, initialize, startAppServer } from './app-server.ts';
import { listModels } from './models.ts';
import { codexArgs, type UserConfig, userConfig } from './settings.ts';

const accountReply = z.object({ account: z.object({ type: z.string() }).nullish(), requiresOpenaiAuth: z.boolean() });
const LOGINS: Record<string, string> = { chatgpt: 'subscription', apiKey: 'stored API key' };

/** Reads the user's own config. The request names no `cwd`, so that Codex leaves the project's files out. */
export async function readUserConfig(server: AppServer): Promise<UserConfig> {
  return (await server.request('config/read', {}, z.object({ config: userConfig }))).config;
}

export async function readAuth(server: AppServer, program: Program, user: UserConfig): Promise<Omit<Probe, 'models'>> {
  const variable = user.model_providers?.[user.model_provider ?? '']?.env_key;
  if (variable) return { auth: program.env[variable] ? 'ok' : 'missing', auth_source: variable };
  const { account, requiresOpenaiAuth } = await server.request('account/read', {}, accountReply);
  if (account) return { auth: 'ok', auth_source: LOGINS[account.type] ?? account.type };
  return { auth: requiresOpenaiAuth ? 'missing' : 'unknown' };
}

export async function probe(program: Program, cwd: string, signal: AbortSignal): Promise<Probe> {
  const server = startAppServer({ program, args: codexArgs(), cwd, signal });
  try {
    await initialize(server);
    const user = await readUserConfig(server);
    const [auth, models] = await Promise.all([readAuth(server, program, user), listModels(server, user.model)]);
    return { ...auth, models };
  } finally {
    await server.close();
  }
}
