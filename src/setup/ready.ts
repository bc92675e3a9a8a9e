import { accessSync, constants, existsSync, lstatSync } from 'node:fs';
import { dirname } from 'node:path';
import * as z from 'zod';
import { type Detection, detect } from '../agents/detect.ts';
import { requireProgram } from '../agents/registry.ts';
import { loadConfig } from '../config/load.ts';
import { DispatchError } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { makeFolder, runtimeFolder, tasksFolder } from '../store/layout.ts';
import type { ProjectPaths } from '../system/project-paths.ts';
import { type Caller, callerPaths } from '../tasks/caller.ts';
import { chooseAgent } from '../tasks/spec/choose-agent.ts';

export const readyInput = z.strictObject({
  agent: z.string().optional().describe('Check this agent, not the default one'),
});

interface Readiness extends Pick<Detection, 'version' | 'auth'> {
  ready: true;
  root: string;
  agent: string;
  warnings?: string[];
}

/** Fails as making and filling the folder would, but makes nothing. */
function checkWritable(folder: string): void {
  // For a path that exists, makeFolder only refuses a file or a link.
  const existing = lstatSync(folder, { throwIfNoEntry: false }) ? makeFolder(folder) : nearestExisting(folder);
  accessSync(existing, constants.W_OK | constants.X_OK);
}

const nearestExisting = (path: string): string => (existsSync(path) ? path : nearestExisting(dirname(path)));

export function checkStore({ root, home }: ProjectPaths): void {
  for (const folder of [root, tasksFolder(root), runtimeFolder(home)]) checkWritable(folder);
}

/** Whether a task could start now. If not, it throws the error that the task would meet. No model is called. */
export async function checkReady(caller: Caller, given: z.input<typeof readyInput> = {}): Promise<Readiness> {
  const input = parseInput(readyInput, given);
  const { env } = caller;
  const paths = callerPaths(caller);
  const config = loadConfig(paths, env);
  checkStore(paths);
  const { agent } = await chooseAgent(input.agent, config, env);
  const { version, auth, problem } = await detect(agent, requireProgram(agent), paths.home, true);
  if (problem) {
    const hint = `Run ${agent.command} yourself to see what it needs.`;
    throw new DispatchError('agent_crashed', `The agent ${agent.name} does not start: ${problem}`, hint);
  }
  if (auth === 'missing') {
    throw new DispatchError('auth', `The agent ${agent.name} is not logged in.`, agent.builtin?.login ?? 'Log in.');
  }
  const warnings = config.warnings.length ? config.warnings : undefined;
  return { ready: true, root: paths.root, agent: agent.name, version, auth, warnings };
}
