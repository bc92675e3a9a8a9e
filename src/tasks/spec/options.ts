import { DispatchError } from '../../core/errors.ts';
import type { RunOptions } from '../../core/options.ts';
import type { Permission } from '../../core/permission.ts';
import { resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import { checkText } from '../arguments.ts';
import { type Caller, callerConfig, checkReach, workingFolder } from '../caller.ts';
import { isInlineJson, readMcpConfig, variableIn } from './mcp-config.ts';
import { checkOptions } from './spec.ts';

/**
 * Whether an alias names this `mcp_config`. A relative path does not count, since the caller chooses the folder that it
 * starts from.
 */
function isAliasFile(caller: Caller, cwd: string, path: string): boolean {
  const aliases = Object.values(callerConfig(caller, cwd).aliases);
  return /^~?\//.test(path) && aliases.some(({ options }) => options?.mcp_config === path);
}

/** Returns the digest of an `mcp_config`. A variable may hold a key, so only a file that the user named may use one. */
function grantMcpConfig(caller: Caller, cwd: string, given: string, resolved: string): string {
  const { servers, digest } = readMcpConfig(resolved);
  const variable = variableIn(servers, caller.env);
  if (!variable || (!isInlineJson(given) && (!caller.remote || isAliasFile(caller, cwd, given)))) return digest;
  throw new DispatchError(
    'permission_denied',
    `The mcp_config refers to a variable (${variable}), which is filled in only for a file that the user named.`,
    "Give the file to dispatch run, or name it by its full path in an alias's options.",
  );
}

/** Checks a run's options, and makes their paths absolute. */
export async function resolveOptions(caller: Caller, cwd: string, permission: Permission, given: RunOptions) {
  checkOptions(given, permission);
  if (given.system_prompt !== undefined) checkText('system_prompt', given.system_prompt);
  if (given.output_schema) await (await import('./output-schema.ts')).compileSchema(given.output_schema);
  const absolute = (path: string) => checkReach(caller, resolveUserPath(cwd, path, userHome(caller.env)));
  const { attachments, add_dirs, mcp_config } = given;
  const options: RunOptions = {
    ...given,
    attachments: attachments?.map(absolute),
    add_dirs: add_dirs?.map((folder) => workingFolder(caller, absolute(folder))),
    mcp_config: mcp_config && !isInlineJson(mcp_config) ? absolute(mcp_config) : mcp_config,
  };
  const mcp_config_digest =
    mcp_config && options.mcp_config && grantMcpConfig(caller, cwd, mcp_config, options.mcp_config);
  return { options, mcp_config_digest };
}
