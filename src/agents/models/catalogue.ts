import { statSync } from 'node:fs';
import { join } from 'node:path';
import { parseJson } from '../../core/parse.ts';
import type { Usage } from '../../core/task.ts';
import { readPlain } from '../../system/files.ts';
import { packagePath } from '../../system/package.ts';
import type { AgentEvent } from '../driver.ts';
import { withoutVariant } from './model-names.ts';
import { matches, type PriceList, type Prices, priceList } from './price-list.ts';

export interface ModelFacts {
  context_window?: number;
  /** List prices for a million tokens. */
  usd_per_mtok?: Prices;
}

export const refreshedListPath = (home: string): string => join(home, 'cache', 'prices.json');

const loaded = new Map<string, { stamp: number; list?: PriceList }>();

function readList(path: string): PriceList | undefined {
  const stamp = statSync(path, { throwIfNoEntry: false })?.ctimeMs;
  if (stamp === undefined) return undefined;
  if (loaded.get(path)?.stamp !== stamp) {
    loaded.set(path, { stamp, list: parseJson(priceList, readPlain(path)?.toString('utf8') ?? '') });
  }
  return loaded.get(path)?.list;
}

export const packagedList = (): PriceList | undefined => readList(packagePath('dist', 'prices.json'));

/**
 * Finds a model's entry. `openrouter/qwen/qwen3-coder` is looked up at the provider that it names, then by its last
 * part at its maker.
 */
function findModel({ providers }: PriceList, id: string) {
  const [first, ...rest] = id.split('/');
  const bare = rest.at(-1) ?? id;
  const at = (provider: PriceList['providers'][number], name: string) =>
    provider.models.find(({ match }) => matches(match, name)) ?? [];
  const named = providers.filter((provider) => provider.id === first);
  const makers = providers.filter(({ match }) => match && matches(match, bare));
  return [...named.flatMap((one) => at(one, rest.join('/'))), ...makers.flatMap((one) => at(one, bare))][0];
}

/** What the catalogue knows of a model. A refreshed list comes before the packaged one. It never uses the network. */
export function modelFacts(home: string, model: string): ModelFacts | undefined {
  const id = withoutVariant(model);
  const within = (list?: PriceList) => list && findModel(list, id);
  const found = within(readList(refreshedListPath(home))) ?? within(packagedList());
  if (!found) return undefined;
  const today = new Date().toISOString();
  const now = found.prices.findLast(({ from = '' }) => from <= today);
  const usd_per_mtok = now && { input: now.input, output: now.output, cached_input: now.cached_input };
  return { context_window: found.context_window, usd_per_mtok };
}

function costAt({ input, output, cached_input = input }: Prices, usage: Usage): number {
  const cached = Math.min(usage.cached_input_tokens ?? 0, usage.input_tokens);
  const millionths = (usage.input_tokens - cached) * input + cached * cached_input + usage.output_tokens * output;
  return Number((millionths / 1e6).toFixed(8));
}

/**
 * Returns a function that passes events on, and adds an estimate to usage without a cost. The model is `asked` until a
 * session names one.
 */
export function costEstimator(home: string, asked?: string): (event: AgentEvent) => AgentEvent {
  let model = asked;
  return (event) => {
    if (event.type === 'session') model = event.model ?? model;
    if (event.type !== 'usage' || event.cost_usd !== null || !model) return event;
    const prices = modelFacts(home, model)?.usd_per_mtok;
    return prices ? { ...event, estimated_cost_usd: costAt(prices, event) } : event;
  };
}
