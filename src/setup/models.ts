import * as z from 'zod';
import type { ModelInfo } from '../agents/driver.ts';
import type { ModelFacts } from '../agents/models/catalogue.ts';
import { resolveModel, standsFor } from '../agents/models/model-names.ts';
import type { Config } from '../config/load.ts';
import { modelName } from '../core/options.ts';
import { parseInput } from '../core/parse.ts';
import type { Alias } from '../core/preset.ts';
import { clipJson, didYouMean, jsonBytes, oneLine, takeWithin } from '../core/text.ts';
import { dispatchHome } from '../system/project-paths.ts';
import { allowedAgent, type Caller, callerConfig } from '../tasks/caller.ts';
import { chooseAgent, defaultAgent, knownAgents } from '../tasks/spec/choose-agent.ts';
import { TASK_BYTES } from '../tasks/views/task.ts';
import { type AgentReport, DESCRIPTION_BYTES, reportAgents } from './agent-report.ts';

export const modelsInput = z.strictObject({
  agent: z.string().optional().describe('All its models, with prices'),
  model: modelName.optional().describe('Which agents can run it'),
  refresh: z.boolean().optional().describe('Ask the agents again'),
  offset: z.int().min(0).optional(),
});
export type ModelsInput = z.input<typeof modelsInput>;

/** How many ids an agent shows when none is named. */
const FEW_MODELS = 6;
/** Kept free for `cut` and `next_offset`. */
const PAGING_BYTES = 200;

export type ListedModel = ModelInfo & ModelFacts;

export interface ListedAgent extends AgentReport {
  models?: ListedModel[];
  /** Says that `models` is only the start of the list. */
  cut?: string;
}

export type ListedAlias = { name: string } & Pick<Alias, 'agent' | 'model' | 'permission' | 'description'>;

export interface ModelList {
  default?: string;
  /** The model that was asked for. */
  model?: ListedModel;
  agents: ListedAgent[];
  aliases: ListedAlias[];
  warnings?: string[];
  cut?: string;
  next_offset?: number;
}

function aliasesOf({ aliases }: Config): ListedAlias[] {
  return Object.entries(aliases).map(([name, { agent, model, permission, description }]) => ({
    name,
    agent: agent && oneLine(agent, 100),
    model,
    permission,
    description: description && oneLine(description, DESCRIPTION_BYTES),
  }));
}

const defaultFirst = (models: readonly ModelInfo[]) =>
  models.toSorted((a, b) => Number(b.default ?? false) - Number(a.default ?? false));

function inBrief(agent: AgentReport): ListedAgent {
  if (!agent.models) return agent;
  const models = defaultFirst(agent.models)
    .slice(0, FEW_MODELS)
    .map(({ name: _name, ...model }) => model);
  const left = agent.models.length - models.length;
  return { ...agent, models, cut: left ? `${left} more models. Give this agent's name to see them.` : undefined };
}

/** The items from `offset` on that fit beside the rest of the result, and the way to the others. */
function page<Item>(items: readonly Item[], offset: number, rest: object, what: string) {
  const taken = takeWithin(items.slice(offset), TASK_BYTES - PAGING_BYTES - jsonBytes(rest));
  // An item that is too large for any page is passed over, so that paging ends.
  const next_offset = offset + Math.max(1, taken.length);
  const cut = `${items.length - next_offset} more ${what}. Call again with offset: ${next_offset}.`;
  return { taken, more: next_offset < items.length ? { cut, next_offset } : {} };
}

function pageOfAgents(whole: ModelList, offset: number): ModelList {
  const frame = { ...whole, agents: [], aliases: [] };
  const { taken, more } = page([...whole.agents, ...whole.aliases], offset, frame, 'agents and aliases');
  const agents = taken.filter((item) => 'installed' in item);
  return { ...frame, agents, aliases: taken.filter((item) => !('installed' in item)), ...more };
}

function pageOfModels(head: Omit<ModelList, 'agents'>, agent: ListedAgent, offset: number): ModelList {
  const withModels = (models: ListedModel[]) => ({ ...head, agents: [agent.models ? { ...agent, models } : agent] });
  const { taken, more } = page(agent.models ?? [], offset, withModels([]), 'models');
  return { ...withModels(taken), ...more };
}

/** The agents that list the model, each with its own id for it. */
function agentsListing(name: string, reports: readonly AgentReport[]): AgentReport[] {
  return reports.flatMap(({ models = [], ...agent }) => {
    const id = resolveModel(name, models);
    return id ? [{ ...agent, models: models.filter((model) => standsFor(model, id)) }] : [];
  });
}

function unlistedWarning(name: string, reports: readonly AgentReport[], agent?: string): string {
  const ids = reports.flatMap(({ models = [] }) => models.map(({ id }) => id));
  const who = agent ? `${agent} does not list` : 'No installed agent lists';
  return `${who} the model "${name}". A run would pass it on as it is.${didYouMean(name, ids)}`;
}

async function factsAdder(home: string): Promise<(model: ModelInfo) => ListedModel> {
  const { modelFacts } = await import('../agents/models/catalogue.ts');
  return (model) => ({ ...model, ...modelFacts(home, model.resolved ?? model.id) });
}

/** The agents, whether they are ready, and their models. No model is called. */
export async function listModels(caller: Caller, given: ModelsInput = {}): Promise<ModelList> {
  const { agent: asked, model, refresh, offset = 0 } = parseInput(modelsInput, given);
  const agent = allowedAgent(caller, asked);
  const { env } = caller;
  const [config, home] = [callerConfig(caller), dispatchHome(env)];
  const chosen = agent ? [(await chooseAgent(agent, config, env)).agent] : knownAgents(config, env);
  const reports = await reportAgents(chosen, home, refresh);
  const notes = config.warnings.slice(0, 5).map((warning) => clipJson(warning, 600));
  if (notes.length < config.warnings.length) notes.push('For the other warnings, run: dispatch config validate');
  // With one agent named, no other is started.
  const usual = caller.only?.name ?? config.default ?? (await defaultAgent(config, env, Boolean(agent)))?.name;
  const head = { default: usual && oneLine(usual, 100), warnings: notes.length ? notes : undefined };
  const aliases = aliasesOf(config);
  if (!agent && !model) return pageOfAgents({ ...head, agents: reports.map(inBrief), aliases }, offset);

  const withFacts = await factsAdder(home);
  const detailed = (report: AgentReport) => ({
    ...report,
    models: report.models && defaultFirst(report.models).map(withFacts),
  });
  const [only] = reports;
  if (!model && only) {
    return pageOfModels({ ...head, aliases: aliases.filter(({ name }) => name === agent) }, detailed(only), offset);
  }
  const id = model ?? '';
  const agents = agentsListing(id, reports).map(detailed);
  if (!agents.length) head.warnings = [...notes, unlistedWarning(id, reports, agent)];
  const named = aliases.filter((alias) => alias.model === id || alias.name === id);
  return pageOfAgents({ ...head, model: withFacts({ id }), agents, aliases: named }, offset);
}
