import * as z from 'zod';
import { agentNames, findAgent } from '../agents/registry.ts';
import { type ConfigScope, readConfigText } from '../config/file.ts';
import { checkKnown, splitKey, valueAt } from '../config/keys.ts';
import type { Config } from '../config/load.ts';
import { maskSecrets } from '../config/mask.ts';
import { changeSetting, faultsOf, scopePath } from '../config/write.ts';
import { DispatchError, messageOf } from '../core/errors.ts';
import { parseJson } from '../core/parse.ts';
import { didYouMean } from '../core/text.ts';
import { parseJsonc } from '../system/jsonc.ts';
import type { Env } from '../system/project-paths.ts';
import { type Caller, callerConfig, callerPaths } from '../tasks/caller.ts';

export const configScope = z.enum(['user', 'project']);

export interface SettingChange {
  path: string;
  changed: boolean;
  /** What is amiss in the config as it now is. */
  warnings: string[];
}

/** The settings in force, or those that one file holds. Secrets are masked. */
export function showSettings(caller: Caller, scope?: ConfigScope): { settings: unknown; warnings: string[] } {
  if (scope) {
    const path = scopePath(callerPaths(caller), scope);
    return { settings: maskSecrets(parseJsonc(readConfigText(path) ?? '', path)), warnings: [] };
  }
  const { warnings, withheld: _withheld, ...settings } = callerConfig(caller);
  return { settings: maskSecrets(settings), warnings };
}

export function getSetting(caller: Caller, key: string, scope?: ConfigScope): { value: unknown; warnings: string[] } {
  const keys = splitKey(key);
  checkKnown(keys);
  const { settings, warnings } = showSettings(caller, scope);
  return { value: valueAt(settings, keys), warnings };
}

/** Faults that the schema cannot see: half an agent, and names that lead nowhere. */
export function configProblems(config: Config, env: Env): string[] {
  const agents = agentNames(config);
  const workers = [...agents, ...Object.keys(config.aliases)];
  const unknown = (key: string, name: string | undefined, known: string[]) =>
    name && !known.includes(name) ? [`${key} names "${name}", which is no agent.${didYouMean(name, known)}`] : [];
  const incomplete = Object.keys(config.agents).flatMap((name) => {
    try {
      findAgent(name, config, env);
      return [];
    } catch (error) {
      return [messageOf(error)];
    }
  });
  return [
    ...incomplete,
    ...unknown('default', config.default, workers),
    ...Object.entries(config.aliases).flatMap(([name, { agent, fallback = [] }]) => [
      ...unknown(`aliases.${name}.agent`, agent, agents),
      ...fallback.flatMap((next) => unknown(`aliases.${name}.fallback`, next, workers)),
    ]),
  ];
}

/** Throws what is wrong with the config. */
export function validateSettings(caller: Caller): { valid: true; warnings: string[] } {
  const config = callerConfig(caller);
  const problems = configProblems(config, caller.env);
  if (!problems.length) return { valid: true, warnings: config.warnings };
  throw new DispatchError('config_error', problems.join('\n'), 'Correct that with dispatch config set or unset.');
}

export function editSettings(
  caller: Caller,
  scope: ConfigScope,
  keys: readonly string[],
  decide: (settings: Record<string, unknown>) => unknown,
): SettingChange {
  const change = changeSetting(callerPaths(caller), scope, keys, decide);
  try {
    const config = callerConfig(caller);
    return { ...change, warnings: [...config.warnings, ...configProblems(config, caller.env)] };
  } catch (error) {
    return { ...change, warnings: [messageOf(error)] };
  }
}

/** `text` is read as JSON, unless the setting takes it only as the text that it is. */
export function setSetting(caller: Caller, key: string, text: string, scope: ConfigScope = 'user'): SettingChange {
  const keys = splitKey(key);
  checkKnown(keys);
  const json = parseJson(z.unknown(), text);
  return editSettings(caller, scope, keys, (settings) => {
    const fits = (value: unknown) => !faultsOf(settings, keys, value).length;
    return json === undefined || (!fits(json) && fits(text)) ? text : json;
  });
}

export function unsetSetting(caller: Caller, key: string, scope: ConfigScope = 'user'): SettingChange {
  const keys = splitKey(key);
  return editSettings(caller, scope, keys, (settings) => {
    // A mistyped key that is in the file can be removed.
    if (valueAt(settings, keys) === undefined) checkKnown(keys);
    return undefined;
  });
}
