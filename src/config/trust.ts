import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { exceeds } from '../core/permission.ts';
import { openDocument } from '../system/document.ts';
import { sha256 } from '../system/hash.ts';
import { withLockSync } from '../system/lock.ts';
import type { LoadedFile } from './file.ts';
import type { ConfigFile, Settings } from './schema.ts';

const openTrusted = (home: string) =>
  openDocument(join(home, 'trusted.json'), z.record(z.string(), z.string()), { mode: 0o600 });

export function isTrusted(home: string, file: Pick<LoadedFile, 'path' | 'text'>): boolean {
  return openTrusted(home).data?.[file.path] === sha256(file.text);
}

/** Accepts the file's present content. Without `text`, takes an earlier acceptance back. */
export function setTrust(home: string, path: string, text?: string): void {
  mkdirSync(home, { recursive: true, mode: 0o700 });
  withLockSync(join(home, 'locks', 'trust'), () => {
    const document = openTrusted(home);
    const { [path]: _earlier, ...others } = document.data ?? {};
    document.data = text === undefined ? others : { ...others, [path]: sha256(text) };
    document.write();
  });
}

type Harmless = { [Key in keyof ConfigFile]?: (value: NonNullable<ConfigFile[Key]>, user: Settings) => boolean };

/** What a project may set without trust. A key that is not here always needs it. */
const HARMLESS: Harmless = {
  // An alias could carry more permission than the user means to give by default.
  default: (value, user) => !Object.hasOwn(user.aliases, value),
  max_permission: (value, user) => !exceeds(value, user.max_permission),
  max_concurrent: (value, user) => value <= user.max_concurrent,
  max_depth: (value, user) => value <= user.max_depth,
  max_retries: (value, user) => value <= user.max_retries,
  verify_retries: (value, user) => value <= user.verify_retries,
  verify_timeout_seconds: (value, user) => value <= user.verify_timeout_seconds,
  worktree_timeout_seconds: (value, user) => value <= user.worktree_timeout_seconds,
  hook_timeout_seconds: (value, user) => value <= user.hook_timeout_seconds,
  keep_warm_seconds: (value, user) => value <= user.keep_warm_seconds,
  question_timeout_seconds: (value, user) => value <= user.question_timeout_seconds,
  idle_timeout_seconds: (value, user) => value > 0 && value <= (user.idle_timeout_seconds || value),
  max_output_mb: (value, user) => value <= user.max_output_mb,
  sandbox: (value, user) => value === 'require' || value === user.sandbox,
  sandbox_verify: (value, user) => value || value === user.sandbox_verify,
  // A project may neither start the log nor hide its calls from it.
  trace: (value, user) => value === user.trace,
};

function isHarmless<Key extends keyof ConfigFile>(key: Key, project: ConfigFile, user: Settings): boolean {
  const value = project[key];
  if (value === undefined || value === null) return true;
  if (typeof value === 'object' && !Object.keys(value).length) return true;
  return HARMLESS[key]?.(value, user) ?? false;
}

/** The keys of a project's file that name something to run or raise a limit. */
export function keysNeedingTrust(project: ConfigFile, user: Settings): (keyof ConfigFile)[] {
  return (Object.keys(project) as (keyof ConfigFile)[]).filter((key) => !isHarmless(key, project, user));
}

const agentFiles = z.record(z.string(), z.record(z.string(), z.string()));
/** For each agent, the digest of each of its files that the user has accepted, by path. */
export type AcceptedFiles = z.infer<typeof agentFiles>;

const openAgentTrust = (home: string) =>
  openDocument(join(home, 'trusted-agent-files.json'), z.record(z.string(), agentFiles), { mode: 0o600 });

export function acceptedFiles(home: string, project: string): AcceptedFiles {
  return openAgentTrust(home).data?.[project] ?? {};
}

/** Replaces what is accepted of the agents' files in a project. */
export function changeAcceptedFiles(home: string, project: string, change: (earlier: AcceptedFiles) => AcceptedFiles) {
  mkdirSync(home, { recursive: true, mode: 0o700 });
  withLockSync(join(home, 'locks', 'trust'), () => {
    const document = openAgentTrust(home);
    const { [project]: earlier, ...others } = document.data ?? {};
    const accepted = Object.entries(change(earlier ?? {})).filter(([, files]) => Object.keys(files).length);
    if (!earlier && !accepted.length) return;
    document.data = accepted.length ? { ...others, [project]: Object.fromEntries(accepted) } : others;
    document.write();
  });
}
