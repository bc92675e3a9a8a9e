// Reduces the data of genai-prices (Pydantic, MIT) to what dispatch reads. The build and a refresh both use it.
import * as z from 'zod';

/** US dollars for a million tokens. */
const prices = z.object({ input: z.number(), output: z.number(), cached_input: z.number().optional() });
export type Prices = z.infer<typeof prices>;

/** The price list as it is stored. Each `match` is a regular expression for `matches`. */
export const priceList = z.object({
  credit: z.string(),
  /** Where a newer list is published. */
  url: z.string(),
  providers: z.array(
    z.object({
      id: z.string(),
      /** Matches the names of the models that this provider makes. */
      match: z.string().optional(),
      models: z.array(
        z.object({
          match: z.string(),
          context_window: z.number().optional(),
          /** The model's prices over time. The last entry whose `from` date has come applies. */
          prices: z.array(prices.extend({ from: z.string().optional() })),
        }),
      ),
    }),
  ),
});
export type PriceList = z.infer<typeof priceList>;

export const matches = (pattern: string, name: string): boolean => new RegExp(`^${pattern}`, 'i').test(name);

const literal = z.string().transform((text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'));

/** Turns a matching rule into a lookahead at the start of the name, so that rules can be joined. */
const rule: z.ZodType<string> = z.lazy(() =>
  z.union([
    z.object({ equals: literal }).transform(({ equals }) => `(?=${equals}$)`),
    z.object({ starts_with: literal }).transform(({ starts_with }) => `(?=${starts_with})`),
    z.object({ ends_with: literal }).transform(({ ends_with }) => `(?=.*${ends_with}$)`),
    z.object({ contains: literal }).transform(({ contains }) => `(?=.*${contains})`),
    z.object({ regex: z.string().refine(compiles) }).transform(({ regex }) => `(?=.*(?:${regex}))`),
    z.object({ or: z.array(rule).min(1) }).transform(({ or }) => `(?:${or.join('|')})`),
    z.object({ and: z.array(rule).min(1) }).transform(({ and }) => and.join('')),
  ]),
);

function compiles(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

/**
 * A price, or the base of a tiered one. A tier depends on the size of one request, which an agent's sums do not show.
 */
const rate = z.union([z.number().min(0), z.object({ base: z.number().min(0) }).transform(({ base }) => base)]);
const rates = z.object({ input_mtok: rate, output_mtok: rate, cache_read_mtok: rate }).partial();
const period = z.object({ constraint: z.object({ start_date: z.string().optional() }).optional(), prices: rates });
type Period = z.infer<typeof period>;

const published = z.array(
  z.object({
    id: z.string(),
    model_match: rule.optional(),
    models: z.array(
      z.object({
        match: rule,
        context_window: z.number().optional(),
        prices: z.union([z.array(period), rates.transform((only): Period[] => [{ prices: only }])]),
      }),
    ),
  }),
);

/** The resellers that are kept beside the makers of models, since agents put a reseller before a model's name. */
const RESELLERS = ['github-copilot', 'openrouter'];

function pricesOf({ constraint, prices: { input_mtok: input, output_mtok: output, cache_read_mtok } }: Period) {
  if (input === undefined || output === undefined) return [];
  return [{ from: constraint?.start_date, input, output, cached_input: cache_read_mtok }];
}

/** Reduces the providers of genai-prices. Returns nothing if the data is not such a list, or prices no model. */
export function reduceProviders(data: unknown): PriceList['providers'] | undefined {
  const providers = (published.safeParse(data).data ?? [])
    .filter(({ id, model_match }) => model_match || RESELLERS.includes(id))
    .map(({ id, model_match, models }) => ({
      id,
      match: model_match,
      models: models.map((model) => ({ ...model, prices: model.prices.flatMap(pricesOf) })),
    }));
  return providers.some(({ models }) => models.some((model) => model.prices.length)) ? providers : undefined;
}
