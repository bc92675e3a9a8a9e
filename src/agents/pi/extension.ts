// This extension runs inside pi's process, which has neither approvals nor a question tool. It decides nothing: it
// carries each request to the driver as a dialog. The interfaces name only the part of pi's extension API (1.10.0) that
// it uses.
import { readFileSync } from 'node:fs';
import type { ExtensionReport, ExtensionRequest, ExtensionSettings } from './protocol.ts';
import { ALLOW, CHANNEL, SETTINGS_FLAG } from './wire.ts';

interface Model {
  provider: string;
  input?: string[];
}

interface Context {
  signal?: AbortSignal;
  model?: Model;
  ui: {
    input(title: string, placeholder: string, options: { signal?: AbortSignal }): Promise<string | undefined>;
    setStatus(key: string, text: string): void;
  };
  modelRegistry: {
    getProviderAuthStatus(provider: string): { configured: boolean; source?: string; label?: string };
    isUsingOAuth(model: Model): boolean;
  };
  sessionManager: { getBranch(): { type: string; provider?: string; modelId?: string }[] };
}

interface Events {
  session_start: unknown;
  before_agent_start: { systemPromptOptions: { sections: Record<string, string>; customPrompt?: string } };
  tool_call: { toolCallId: string; toolName: string; input: object };
  after_provider_response: { status: number; headers: Record<string, string> };
}

interface Tool {
  name: string;
  label: string;
  description: string;
  parameters: object;
  exposure: 'model-only';
  execute(id: string, input: unknown, signal: unknown, onUpdate: unknown, context: Context): Promise<object>;
}

interface Pi {
  on<Name extends keyof Events>(name: Name, handler: (event: Events[Name], context: Context) => unknown): void;
  registerFlag(name: string, options: { type: 'string'; description: string }): void;
  getFlag(name: string): unknown;
  registerTool(tool: Tool): void;
  registerMcpServer(name: string, config: object): void;
  getActiveTools(): string[];
  setActiveTools(names: string[]): void;
}

const request = ({ ui, signal }: Context, body: ExtensionRequest) =>
  ui.input(CHANNEL, JSON.stringify(body), { signal });
const report = ({ ui }: Context, body: ExtensionReport) => ui.setStatus(CHANNEL, JSON.stringify(body));

function authSource({ model, modelRegistry }: Context): string | undefined {
  if (!model) return undefined;
  const { configured, source, label } = modelRegistry.getProviderAuthStatus(model.provider);
  if (!configured) return undefined;
  if (modelRegistry.isUsingOAuth(model)) return 'subscription';
  if (source === 'stored') return 'auth.json';
  if (source?.startsWith('models_json')) return 'models.json';
  return (source === 'environment' && label) || source;
}

function savedModel({ sessionManager }: Context): string | undefined {
  const entry = sessionManager.getBranch().findLast(({ type }) => type === 'model_change');
  return entry && `${entry.provider}/${entry.modelId}`;
}

function questionTool(declaration: ExtensionSettings['askUser']): Tool {
  return {
    ...declaration,
    label: declaration.name,
    // A codemode script has a time limit, so only the model itself may call the question tool.
    exposure: 'model-only',
    async execute(id, input, _signal, _onUpdate, context) {
      const text = await request(context, { kind: 'question', id, input });
      if (text === undefined) throw new Error('The question was not answered.');
      return { content: [{ type: 'text', text }], details: {} };
    },
  };
}

export default function dispatchExtension(pi: Pi): void {
  let settings: ExtensionSettings | undefined;
  pi.registerFlag(SETTINGS_FLAG, { type: 'string', description: 'The settings file of a dispatch task' });

  pi.on('session_start', (_event, context) => {
    const file = pi.getFlag(SETTINGS_FLAG);
    if (typeof file === 'string') {
      const given: ExtensionSettings = JSON.parse(readFileSync(file, 'utf8'));
      settings = given;
      // The tool is registered late. While loading, it would stop pi 1.10.0 if a user's extension had one of its name.
      pi.registerTool(questionTool(given.askUser));
      for (const [name, config] of given.mcpServers) pi.registerMcpServer(name, config);
      pi.setActiveTools([...new Set([...pi.getActiveTools(), ...given.addedTools, given.askUser.name])]);
    }
    report(context, {
      kind: 'ready',
      tools: pi.getActiveTools(),
      authSource: authSource(context),
      savedModel: savedModel(context),
      modelInputs: context.model?.input,
    });
  });

  // --append-system-prompt would displace the user's own APPEND_SYSTEM.md (1.10.0).
  pi.on('before_agent_start', ({ systemPromptOptions }) => {
    if (settings) systemPromptOptions.sections.dispatch = settings.instructions;
    if (settings?.systemPrompt) systemPromptOptions.customPrompt = settings.systemPrompt;
  });

  pi.on('tool_call', async ({ toolCallId: id, toolName: name, input }, context) => {
    if (settings?.freeTools === 'all' || settings?.freeTools.includes(name)) return undefined;
    const answer = await request(context, { kind: 'approval', id, name, input });
    if (answer?.startsWith(`${ALLOW}\n`)) {
      Object.assign(input, { command: answer.slice(ALLOW.length + 1) });
      return undefined;
    }
    return answer === ALLOW ? undefined : { block: true, reason: answer ?? 'The call was not approved.' };
  });

  // pi's error messages leave out the response's headers (1.10.0).
  pi.on('after_provider_response', ({ status, headers }, context) => {
    const retryAfter = headers['retry-after'];
    if (status === 429 && retryAfter) report(context, { kind: 'rate_limited', retryAfter });
  });
}
