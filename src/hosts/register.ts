import { DispatchError } from '../core/errors.ts';
import { isObject } from '../system/jsonc.ts';
import { findProgram, searchFolders } from '../system/locate.ts';
import { packagePath } from '../system/package.ts';
import { realTarget } from '../system/paths.ts';
import type { Caller } from '../tasks/caller.ts';
import { type Change, carryOut, type Plan, planChange, refuseSharedSecret } from './change.ts';
import { reference, TRANSPORT_KEYS } from './entries.ts';
import type { Fields } from './format.ts';
import { HOSTS, isOnMachine } from './hosts.ts';
import { type HostName, hostName, type Scope } from './names.ts';
import { forwarded } from './variables.ts';

interface Setup {
  scope: Scope;
  /** Of a running `dispatch serve`. Without it the host starts the server itself. */
  url?: string;
  /** More variables to forward. */
  env?: readonly string[];
  remove?: boolean;
  dryRun?: boolean;
}

/** Whole paths work from a checkout and with any PATH. A shared file gets the bare command, where that is this copy. */
function launchOf({ env, root }: Caller, scope: Scope) {
  const script = realTarget(packagePath('dist', 'dispatch.js'));
  const args = ['mcp', ...(root ? ['--root', root] : [])];
  // npm and npx put these folders on PATH only while they run.
  const lasting = searchFolders(env.PATH).filter((folder) => !folder.endsWith('/node_modules/.bin'));
  const installed = scope === 'project' && findProgram('dispatch', lasting);
  if (installed && realTarget(installed) === script) return { command: 'dispatch', args };
  return { command: process.execPath, args: [script, ...args] };
}

/** Keeps what the user added to the entry, but for the fields of the other transport. */
function mergeEntry(earlier: unknown, fresh: Fields, stale: readonly string[]): Fields {
  const kept = Object.entries(isObject(earlier) ? earlier : {}).filter(([key]) => !stale.includes(key));
  const merged = { ...fresh };
  for (const [key, own] of kept) {
    const given = fresh[key];
    if (given === undefined) merged[key] = own;
    else if (isObject(own) && isObject(given)) merged[key] = { ...given, ...own };
    else if (key === 'env_vars' && Array.isArray(own) && Array.isArray(given)) {
      merged[key] = [...new Set([...own, ...given])];
    }
  }
  return merged;
}

function planSetup(caller: Caller, name: HostName, { scope, url, env: asked = [], remove }: Setup): Plan {
  const target = { host: name, scope, name: 'dispatch' };
  if (remove) return planChange(caller, target, () => undefined);

  const host = HOSTS[name];
  const { env, lost } = forwarded(host, caller.env, asked);
  const headers = { Authorization: `Bearer ${reference('DISPATCH_TOKEN')}` };
  const fresh = host.shape(url ? { url, headers } : { ...launchOf(caller, scope), env });
  if (url) refuseSharedSecret(caller, scope, fresh);
  const stale = url ? [...TRANSPORT_KEYS.stdio, 'type', 'url', 'httpUrl'] : [...TRANSPORT_KEYS.url, 'type'];
  const plan = planChange(caller, target, (earlier) => {
    const merged = mergeEntry(earlier, fresh, stale);
    return { ...merged, ...host.defaults, ...merged };
  });
  if (lost.length && !url) {
    const advice = "Log the agents in, or set these in an agent's env in ~/.dispatch/config.json.";
    plan.change.warnings.push(`${host.title} does not pass on ${lost.join(', ')}. ${advice}`);
  }
  return plan;
}

/** Makes hosts use this copy of dispatch as an MCP server, or undoes that. Where one file is refused, none changes. */
export function setUpHosts(
  caller: Caller,
  hosts: readonly HostName[] | 'found',
  setup: Setup,
): { changes: Change[]; skipped: string[] } {
  const names = hostName.options.filter((name) =>
    hosts === 'found' ? isOnMachine(name, caller.env) : hosts.includes(name),
  );
  if (!names.length) {
    const hint = `Name one with --host: ${hostName.options.join(', ')}.`;
    throw new DispatchError('agent_not_installed', 'No host was found on this machine.', hint);
  }
  const skipped: string[] = [];
  const plans = names.flatMap((name) => {
    try {
      return [planSetup(caller, name, setup)];
    } catch (error) {
      if (hosts !== 'found' || !(error instanceof DispatchError) || error.code !== 'unsupported') throw error;
      skipped.push(`${error.message} ${error.hint}`);
      return [];
    }
  });
  return { changes: carryOut(plans, setup.dryRun), skipped };
}
