import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';
import { describeIssues } from '../core/parse.ts';
import { maskInLog } from '../system/log.ts';
import type { Env, ProjectPaths } from '../system/project-paths.ts';
import { loadFile } from './file.ts';
import { type ConfigFile, configFile, DEFAULTS, type Settings } from './schema.ts';
import { knownSecrets } from './secrets.ts';
import { isTrusted, keysNeedingTrust } from './trust.ts';

export interface Config extends Settings {
  warnings: string[];
  /** What the project's file sets and may not, until it is trusted. */
  withheld: ConfigFile;
}

/** The settings that a variable `DISPATCH_<KEY>` can set. */
export const ENV_KEYS = [
  'default',
  'max_permission',
  'max_concurrent',
  'max_depth',
  'max_retries',
  'verify_retries',
  'verify_timeout_seconds',
  'worktree_timeout_seconds',
  'hook_timeout_seconds',
  'keep_warm_seconds',
  'question_timeout_seconds',
  'idle_timeout_seconds',
  'max_output_mb',
  'trace',
  'queue_url',
  'sandbox',
  'sandbox_verify',
] as const;

function fromEnvironment(env: Env): ConfigFile {
  const settings: ConfigFile = {};
  for (const key of ENV_KEYS) {
    const name = `DISPATCH_${key.toUpperCase()}`;
    const text = env[name]?.trim();
    if (!text) continue;
    const { type } = configFile.shape[key].unwrap();
    const flag = type === 'boolean' ? z.stringbool().safeParse(text).data : undefined;
    const parsed = configFile.safeParse({ [key]: type === 'number' ? Number(text) : (flag ?? text) });
    if (!parsed.success) {
      throw new DispatchError('config_error', `${name}: ${describeIssues(parsed.error)}`, `Correct or unset ${name}.`);
    }
    Object.assign(settings, parsed.data);
  }
  return settings;
}

/** Lists add up, agents merge by name and field, and any other setting is replaced. */
function merge(base: Settings, over: ConfigFile): Settings {
  const agents = { ...base.agents };
  for (const [name, entry] of Object.entries(over.agents ?? {})) {
    const earlier = Object.hasOwn(agents, name) ? agents[name] : undefined;
    agents[name] = earlier ? { ...earlier, ...entry, env: { ...earlier.env, ...entry.env } } : entry;
  }
  const skill_paths = [...(over.skill_paths ?? []), ...base.skill_paths];
  return {
    ...base,
    ...over,
    agents,
    aliases: { ...base.aliases, ...over.aliases },
    hooks: { ...base.hooks, ...over.hooks },
    skill_paths,
    allow: [...base.allow, ...(over.allow ?? [])],
    sandbox_network: [...base.sandbox_network, ...(over.sandbox_network ?? [])],
    sandbox_write: [...base.sandbox_write, ...(over.sandbox_write ?? [])],
  };
}

/** The settings in force. It reads the files each time, so a change needs no restart. */
export function loadConfig(paths: ProjectPaths, env: Env): Config {
  const user = loadFile(paths, 'user', env);
  const project = paths.root === paths.home ? undefined : loadFile(paths, 'project', env);
  const warnings = [...(user?.warnings ?? []), ...(project?.warnings ?? [])];
  const withheld: ConfigFile = {};
  let settings = merge(DEFAULTS, user?.settings ?? {});
  if (project) {
    const keys = keysNeedingTrust(project.settings, settings);
    if (keys.length && !isTrusted(paths.home, project)) {
      for (const key of keys) {
        Object.assign(withheld, { [key]: project.settings[key] });
        delete project.settings[key];
      }
      const ignored = `${project.path} is not trusted, so these settings are ignored: ${keys.join(', ')}.`;
      warnings.push(`${ignored} Read the file, then run: dispatch trust`);
    }
    settings = merge(settings, project.settings);
  }
  const inForce = merge(settings, fromEnvironment(env));
  maskInLog(paths.root, () => knownSecrets(inForce, env));
  return { ...inForce, warnings, withheld };
}

/** The settings in force outside any project. */
export function loadUserConfig(home: string, env: Env): Config {
  return loadConfig({ home, root: home, project: home }, env);
}
