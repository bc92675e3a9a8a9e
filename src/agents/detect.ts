import { mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { messageOf } from '../core/errors.ts';
import { oneLine } from '../core/text.ts';
import { openDocument } from '../system/document.ts';
import { sha256 } from '../system/hash.ts';
import { userHome } from '../system/project-paths.ts';
import { redact, secretsOf } from '../system/secrets.ts';
import type { Program } from './driver.ts';
import { loadDriver } from './drivers.ts';
import { startProcess } from './process.ts';
import type { Agent } from './registry.ts';

const TIME_LIMIT_MS = 40_000;
/**
 * How long a detection is cached. A login can live in a keychain, where no file shows its change, so an agent that is
 * not ready is soon probed again.
 */
const KEEP_MS = { ready: 24 * 3600_000, notReady: 30_000 };
/** The variables that can change what a program says of its login and its models. */
const TELLING = /KEY|TOKEN|URL|MODEL|HOME|PROVIDER|CONFIG|_DIR$|_USE_/;

const detection = z.object({
  version: z.string().optional(),
  auth: z.enum(['ok', 'missing', 'unknown']),
  auth_source: z.string().optional(),
  models: z.array(
    z.object({
      id: z.string(),
      resolved: z.string().optional(),
      name: z.string().optional(),
      default: z.boolean().optional(),
    }),
  ),
  /** Why the program could not be asked. */
  problem: z.string().optional(),
});
export type Detection = z.infer<typeof detection>;

const cached = z.object({ key: z.string(), until: z.number(), detection });

export async function programVersion(program: Program, cwd: string, signal: AbortSignal): Promise<string | undefined> {
  if (program.remote) return undefined;
  let printed = '';
  const output = (stream: string, chunk: Buffer) => {
    if (stream === 'stdout' && printed.length < 4096) printed += chunk.toString('utf8');
  };
  const child = startProcess({ program, args: ['--version'], cwd, signal, observer: { spawned() {}, output } });
  child.endInput();
  await child.exited;
  return /\d+\.\d+\.\d+(?:-[\w.]*\w)?/.exec(printed)?.[0];
}

/** Whether a version comes before another. A pre-release comes before its release. */
export function isOlder(version: string, than: string): boolean {
  const [[own = '', ownTag], [other = '', otherTag]] = [version.split('-'), than.split('-')];
  const order = own.localeCompare(other, 'en', { numeric: true });
  return order < 0 || (order === 0 && ownTag !== undefined && otherTag === undefined);
}

function cacheKey(agent: Agent, program: Program): string {
  const stateFiles = (agent.builtin?.stateFiles ?? []).map((file) => join(userHome(program.env), file));
  const stamps = [program.command, ...stateFiles].map((path) => {
    try {
      const { ino, size, ctimeMs } = statSync(path);
      return [ino, size, ctimeMs];
    } catch {
      return null;
    }
  });
  const variables = Object.entries(program.env).filter(([name]) => TELLING.test(name));
  return sha256(
    JSON.stringify([agent.kind, program.command, program.remote ?? program.args, stamps, variables.sort()]),
  );
}

async function ask(agent: Agent, program: Program, cwd: string): Promise<Detection> {
  const signal = AbortSignal.timeout(TIME_LIMIT_MS);
  const driver = await loadDriver(agent);
  const [version, probe] = await Promise.all([
    programVersion(program, cwd, signal),
    driver.probe(program, cwd, signal).catch((error): Detection => {
      const cause = signal.aborted ? `It gave no answer in ${TIME_LIMIT_MS / 1000} seconds.` : messageOf(error);
      return { auth: 'unknown', models: [], problem: oneLine(redact(cause, secretsOf(program.env)), 300) };
    }),
  ]);
  return { version, ...probe };
}

const cacheFolder = (home: string) => join(home, 'cache', 'agents');
const openCache = (agent: Agent, home: string) =>
  openDocument(join(cacheFolder(home), `${agent.name}.json`), cached, { mode: 0o600 });

/** An agent's cached detection, if that is still valid. This function starts and writes nothing. */
export function keptDetection(agent: Agent, home: string): Detection | undefined {
  const kept = openCache(agent, home).data;
  const holds = agent.program && kept?.key === cacheKey(agent, agent.program) && kept.until > Date.now();
  return holds ? kept.detection : undefined;
}

/** Probes an installed program. The result is cached until the program, its settings or its variables change. */
export async function detect(agent: Agent, program: Program, home: string, refresh = false): Promise<Detection> {
  // Running an arbitrary command, even with --version, would be running the agent.
  if (agent.kind === 'command') return { auth: 'unknown', models: [] };
  const kept = refresh ? undefined : keptDetection(agent, home);
  if (kept) return kept;
  // The probe runs in the cache folder, where no project's settings reach the program.
  const folder = cacheFolder(home);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const document = openCache(agent, home);
  const found = await ask(agent, program, folder);
  const keep = found.auth === 'missing' || found.problem || program.remote ? KEEP_MS.notReady : KEEP_MS.ready;
  // The cache key is computed again, since a program may write its own settings when it first runs.
  document.data = { key: cacheKey(agent, program), until: Date.now() + keep, detection: found };
  document.write();
  return found;
}
