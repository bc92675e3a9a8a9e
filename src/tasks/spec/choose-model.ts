import { setTimeout as sleep } from 'node:timers/promises';
import { detect } from '../../agents/detect.ts';
import type { ModelInfo } from '../../agents/driver.ts';
import { resolveModel } from '../../agents/models/model-names.ts';
import { type Agent, requireProgram } from '../../agents/registry.ts';
import { didYouMean } from '../../core/text.ts';
import { marked } from './conversation.ts';

/** A task does not wait longer than this for an agent's list of models. */
const PATIENCE_MS = 20_000;

export function unknownModel(agent: string, model: string, models: readonly ModelInfo[]): string {
  const near = didYouMean(
    model,
    models.map(({ id }) => id),
  );
  return `${agent} does not list the model "${model}", which is passed on as it is.${near}`;
}

/** The agent's id for a model's name. A name that it does not list passes through, with a warning. */
export async function chooseModel(
  agent: Agent,
  name: string,
  home: string,
): Promise<{ model: string; warning?: string }> {
  const asked = detect(agent, marked(requireProgram(agent), process.env), home).catch(() => undefined);
  const models = (await Promise.race([asked, sleep(PATIENCE_MS, undefined, { ref: false })]))?.models ?? [];
  const model = resolveModel(name, models);
  if (model || !models.length) return { model: model ?? name };
  return { model: name, warning: unknownModel(agent.name, name, models) };
}
