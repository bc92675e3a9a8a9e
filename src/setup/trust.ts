import * as z from 'zod';
import { configPath, loadFile } from '../config/file.ts';
import { type ConfigFile, DEFAULTS } from '../config/schema.ts';
import { isTrusted, keysNeedingTrust, setTrust } from '../config/trust.ts';
import { DispatchError } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { type Caller, callerPaths } from '../tasks/caller.ts';

export const trustInput = z
  .strictObject({
    revoke: z.boolean().optional().describe('Take an earlier acceptance back'),
    dry_run: z.boolean().optional().describe('Show what would be allowed, and accept nothing'),
  })
  .refine(({ revoke, dry_run }) => !(revoke && dry_run), 'Give either revoke or dry_run');

export interface Trust {
  path: string;
  trusted: boolean;
  /** The settings that count only while the file is trusted. Left out after a revoke. */
  settings?: ConfigFile;
}

/** Accepts the present content of the project's config. Any later change to the file needs accepting again. */
export function trustProject(caller: Caller, given: z.input<typeof trustInput> = {}): Trust {
  const { revoke, dry_run } = parseInput(trustInput, given);
  const paths = callerPaths(caller);
  const path = configPath(paths, 'project');
  if (revoke) {
    setTrust(paths.home, path);
    return { path, trusted: false };
  }
  const file = paths.root === paths.home ? undefined : loadFile(paths, 'project', caller.env);
  if (!file) {
    const hint = 'Run this in a project that has a .dispatch/config.json. Your own config needs no trust.';
    throw new DispatchError('config_error', `${paths.project} has no project config to trust.`, hint);
  }
  const keys = keysNeedingTrust(file.settings, { ...DEFAULTS, ...loadFile(paths, 'user', caller.env)?.settings });
  if (!dry_run) setTrust(paths.home, path, file.text);
  const settings = Object.fromEntries(keys.map((key) => [key, file.settings[key]]));
  return { path, trusted: isTrusted(paths.home, file), settings };
}
