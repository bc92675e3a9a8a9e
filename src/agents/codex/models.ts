import * as z from 'zod';
import { DispatchError } from '../../core/errors.ts';
import type { AgentOptions, ModelInfo } from '../driver.ts';
import type { AppServer } from './app-server.ts';
import type { UserConfig } from './settings.ts';

const modelPage = z.object({
  data: z.array(
    z.object({
      model: z.string(),
      displayName: z.string().optional(),
      isDefault: z.boolean().optional(),
      supportedReasoningEfforts: z.array(z.object({ reasoningEffort: z.string() })).optional(),
      inputModalities: z.array(z.string()).optional(),
    }),
  ),
  nextCursor: z.string().nullish(),
});

/** What Codex's catalogue says that a model takes. */
interface ModelLimits {
  model: string;
  efforts?: string[];
  inputs?: string[];
}

async function catalogue(server: AppServer, includeHidden: boolean) {
  const entries: z.infer<typeof modelPage>['data'] = [];
  let cursor: string | null | undefined;
  do {
    const page = await server.request('model/list', { cursor, includeHidden }, modelPage);
    entries.push(...page.data);
    cursor = page.nextCursor;
  } while (cursor);
  return entries;
}

export async function modelLimits(server: AppServer, model: string): Promise<ModelLimits> {
  const entry = (await catalogue(server, true)).find((listed) => listed.model === model);
  const efforts = entry?.supportedReasoningEfforts?.map(({ reasoningEffort }) => reasoningEffort);
  return { model, efforts, inputs: entry?.inputModalities };
}

export async function listModels(server: AppServer, configured: UserConfig['model']): Promise<ModelInfo[]> {
  const models = (await catalogue(server, false)).map(({ model, displayName, isDefault }) => ({
    id: model,
    name: displayName,
    default: (configured ? model === configured : isDefault) || undefined,
  }));
  const unlisted = configured && !models.some(({ id }) => id === configured);
  return unlisted ? [{ id: configured, default: true }, ...models] : models;
}

/**
 * Refuses an effort that the model does not take. Codex would send any effort on, and leave the refusal to the
 * provider.
 */
export function checkEffort({ model, efforts }: ModelLimits, { effort }: AgentOptions = {}): void {
  if (!effort || !efforts || efforts.includes(effort)) return;
  const hint = efforts.length ? `Use another model, or one of: ${efforts.join(', ')}.` : 'Use another model.';
  throw new DispatchError('unsupported', `${model} does not take the effort ${effort}.`, hint);
}

export function checkImages({ model, inputs }: ModelLimits): void {
  if (!inputs || inputs.includes('image')) return;
  throw new DispatchError('unsupported', `${model} does not take images.`, 'Use another model, or attach only text.');
}
