import { DispatchError } from '../../core/errors.ts';
import type { RunOptions } from '../../core/options.ts';
import type { Permission } from '../../core/permission.ts';
import { resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import { checkText } from '../arguments.ts';
import { type Caller, callerConfig, checkReach, workingFolder } from '../caller.ts';
import { isInlineJson, readMcpConfig, variableIn } from './mcp-config.ts';

function contradiction(options: RunOptions, permission: Permission): string | undefined {
  if (options.system_prompt_mode && !options.system_prompt) return 'system_prompt_mode needs a system_prompt.';
  if (options.session_id && options.ephemeral) return 'A session_id cannot be continued by an ephemeral run.';
  if (options.allow?.length && (permission === 'read_only' || permission === 'ask')) {
    return `allow has no effect under the permission ${permission}.`;
  }
  if (options.mcp_config && permission === 'read_only') return 'mcp_config starts programs, which read_only forbids.';
  return undefined;
}

/** A relative path does not count, since the caller chooses the folder that it starts from. */
function isAliasFile(caller: Caller, cwd: string, path: string): boolean {
  const aliases = Object.values(callerConfig(caller, cwd).aliases);
  return /^~?\//.test(path) && aliases.some(({ options }) => options?.mcp_config === path);
}

/** A variable may hold a key, so only the user says where one goes. */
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
  const problem = contradiction(given, permission);
  if (problem) throw new DispatchError('invalid_input', problem, 'Change one of the two.');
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
