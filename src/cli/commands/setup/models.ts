import * as z from 'zod';
import {
  type ListedAgent,
  type ListedAlias,
  type ListedModel,
  listModels,
  modelsInput,
} from '../../../setup/models.ts';
import { dispatchHome } from '../../../system/project-paths.ts';
import { defineCommand } from '../../command.ts';
import { agentState } from '../../format/agent.ts';
import { columns, paragraphs, warningLines } from '../../format/columns.ts';

function modelRow({ id, default: isDefault, context_window, usd_per_mtok: prices }: ListedModel): string[] {
  return [
    `${id}${isDefault ? ' (default)' : ''}`,
    context_window ? `${context_window.toLocaleString('en')} tokens` : '',
    prices ? `$${prices.input} in, $${prices.output} out a million` : '',
  ];
}

function formatAgent(agent: ListedAgent, isDefault: boolean): string {
  const models = columns((agent.models ?? []).map(modelRow)).split('\n');
  const details = [agent.description, agent.problem, agent.hint, ...models, agent.cut].filter(Boolean);
  return [`${agent.name}${isDefault ? ' (default)' : ''}: ${agentState(agent)}`, ...details].join('\n  ');
}

function formatAlias({ name, agent, model, permission, description }: ListedAlias, isDefault: boolean): string {
  const state = [`alias of ${agent ?? 'the default agent'}`, model, permission].filter(Boolean).join(', ');
  return `${name}${isDefault ? ' (default)' : ''}: ${state}${description ? `\n  ${description}` : ''}`;
}

export const command = defineCommand({
  description: 'List the agents, whether they are ready, and their models',
  input: modelsInput
    .extend({
      agent: modelsInput.shape.agent.describe("Show all of this agent's models, with prices"),
      model: modelsInput.shape.model.describe('Show the agents that can run this model'),
      offset: modelsInput.shape.offset.describe('Continue an earlier result'),
      refresh_prices: z.boolean().optional().describe('Download the newest context windows and prices first'),
      prices_url: z
        .url({ protocol: /^https?$/ })
        .optional()
        .describe("With --refresh-prices, a mirror of genai-prices' data.json"),
    })
    .refine((input) => input.refresh_prices || !input.prices_url, '--prices-url needs --refresh-prices'),
  positional: ['agent'],
  async run({ refresh_prices, prices_url, ...input }, { caller }) {
    const prices = refresh_prices
      ? await (await import('../../../agents/models/refresh-prices.ts')).refreshPrices(
          dispatchHome(caller.env),
          prices_url,
        )
      : undefined;
    const list = await listModels(caller, input);
    const text = paragraphs([
      list.model && columns([modelRow(list.model)]),
      ...list.agents.map((agent) => formatAgent(agent, agent.name === list.default)),
      ...list.aliases.map((alias) => formatAlias(alias, alias.name === list.default)),
    ]);
    const notes = [
      ...(prices ? [`Saved ${prices.models} models in ${prices.path}`] : []),
      ...warningLines(list.warnings),
      ...(list.next_offset ? [`There is more. Add: --offset ${list.next_offset}`] : []),
    ];
    return { data: { ...list, prices }, text, notes };
  },
});
