import * as z from 'zod';
import type { Driver, ModelInfo, Probe, Program } from '../driver.ts';
import { openChannel } from './channel.ts';
import { openConversation } from './conversation.ts';
import { protocolError } from './failure.ts';
import { conversationArgs, conversationEnv, PROBE_ARGS } from './launch.ts';
import { settingsReply } from './protocol.ts';
import { claudeShell } from './shell.ts';

const initialized = z.object({
  models: z.array(
    z.object({ value: z.string(), resolvedModel: z.string().optional(), displayName: z.string().optional() }),
  ),
  account: z.object({
    apiProvider: z.string().default('firstParty'),
    apiKeySource: z.string().default('none'),
    tokenSource: z.string().default('none'),
    subscriptionType: z.string().optional(),
  }),
});
type Initialized = z.infer<typeof initialized>;

function authOf(account: Initialized['account']): Omit<Probe, 'models'> {
  // A cloud provider's credentials are looked for only when the model is called.
  if (account.apiProvider !== 'firstParty') return { auth: 'unknown', auth_source: account.apiProvider };
  if (account.subscriptionType) return { auth: 'ok', auth_source: 'subscription' };
  // A stored login yields to a key, and a key to a bearer token.
  const sources = [account.apiKeySource, account.tokenSource].filter((source) => source !== 'none');
  const source = sources.find((name) => name === 'ANTHROPIC_AUTH_TOKEN') ?? sources[0];
  return source ? { auth: 'ok', auth_source: source === 'claude.ai' ? 'subscription' : source } : { auth: 'missing' };
}

/**
 * Lists the models and marks the one in use. The entry named `default` is Anthropic's choice, which the user may
 * override.
 */
function modelsOf(listed: Initialized['models'], inUse: string | undefined): ModelInfo[] {
  const chosen = listed.find(({ value, resolvedModel }) => [value, resolvedModel].includes(inUse ?? 'default'));
  const models = listed.map((model) => ({
    id: model.value,
    resolved: model.resolvedModel === model.value ? undefined : model.resolvedModel,
    name: model.displayName,
    ...(model === chosen ? { default: true } : {}),
  }));
  return chosen || !inUse ? models : [...models, { id: inUse, default: true }];
}

async function probe(program: Program, cwd: string, signal: AbortSignal): Promise<Probe> {
  const channel = openChannel({ program, args: PROBE_ARGS, cwd, signal });
  try {
    const { data } = initialized.safeParse(await channel.request({ subtype: 'initialize' }));
    if (!data) throw protocolError(`${program.name} did not name its models and its account.`);
    const applied = await channel.request({ subtype: 'get_settings' }).catch(() => undefined);
    return {
      ...authOf(data.account),
      models: modelsOf(data.models, settingsReply.safeParse(applied).data?.applied.model),
    };
  } finally {
    await channel.close();
  }
}

/** The driver for Claude Code, over its two-way stream-json protocol. */
export const claudeDriver: Driver = {
  keepsSession: true,
  launch: (settings) => ({ args: conversationArgs(settings), env: conversationEnv(settings) }),
  shell: claudeShell,
  open: openConversation,
  probe,
};
