// Runs a Node script with an environment built from nothing and, where the system allows it, in a network
// namespace that has only loopback. As a program: node scripts/isolate.mjs SCRIPT [ARGS]
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createSandbox, REPO } from '../test/support/sandbox.mjs';

const find = (tool) => ['/usr/bin', '/usr/sbin', '/bin', '/sbin'].map((folder) => join(folder, tool)).find(existsSync);

function namespacePrefix() {
  const [unshare, ip] = [find('unshare'), find('ip')];
  if (!unshare || !ip) return undefined;
  const asUser = process.getuid() === 0 ? [] : ['--map-current-user', '--keep-caps'];
  // The capabilities are needed only to raise loopback, and Codex's sandbox refuses a user who holds any.
  const dropCaps = asUser.length ? `${find('setpriv')} --ambient-caps=-all --inh-caps=-all ` : '';
  const prefix = [unshare, '--net', ...asUser, '/bin/sh', '-c', `${ip} link set lo up && exec ${dropCaps}"$@"`, 'sh'];
  return spawnSync(unshare, [...prefix.slice(1), '/bin/sh', '-c', ':'], { env: {} }).status === 0 ? prefix : undefined;
}

/** The user and group that own nothing on a Linux machine. */
const NOBODY = '65534';

/**
 * Gives up root for an ordinary user, and returns the words that do so and the path at which that user finds the
 * repository. It may lie in a folder that only root can open, so it is mounted anew for this run alone.
 */
function asOrdinaryUser(sandbox) {
  const repo = join(sandbox.root, 'repo/');
  mkdirSync(repo);
  execFileSync(find('chown'), ['-hR', `${NOBODY}:${NOBODY}`, sandbox.root], { env: {} });
  const mount = [
    find('unshare'),
    '--mount',
    '/bin/sh',
    '-c',
    '"$1" --rbind "$2" "$3" && cd "$3" && shift 3 && exec "$@"',
  ];
  const become = [find('setpriv'), `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', '--inh-caps=-all'];
  return { words: [...mount, 'sh', find('mount'), REPO, repo, ...become], repo };
}

/** Returns the script's exit code. With `ordinaryUser`, root runs it as a user without privileges. */
export function runIsolated(args, env = {}, { ordinaryUser = false } = {}) {
  const prefix = namespacePrefix();
  if (!prefix) console.error('No network namespace can be made here, so this run shares the network of the machine.');
  const sandbox = createSandbox();
  const { words = [], repo = REPO } = ordinaryUser && process.getuid() === 0 ? asOrdinaryUser(sandbox) : {};
  const moved = args.map((arg) => (arg.startsWith(REPO) ? arg.replace(REPO, repo) : arg));
  const [command, ...rest] = [...(prefix ?? []), ...words, process.execPath, ...moved];
  try {
    return spawnSync(command, rest, { stdio: 'inherit', env: { ...sandbox.env, ...env } }).status ?? 1;
  } finally {
    sandbox.remove();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) process.exit(runIsolated(process.argv.slice(2)));
