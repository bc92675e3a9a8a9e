import { mkdirSync } from 'node:fs';
import type { ConversationSettings, Driver } from '../agents/driver.ts';
import { loadDriver } from '../agents/drivers.ts';
import type { Agent } from '../agents/registry.ts';
import { type Config, loadConfig } from '../config/load.ts';
import { knownSecrets } from '../config/secrets.ts';
import { DispatchError } from '../core/errors.ts';
import { type Grant, rightsOf } from '../store/grant.ts';
import { debug, maskInLog } from '../system/log.ts';
import { isFolder } from '../system/paths.ts';
import { renderPrompt } from '../system/prompts.ts';
import { namedAgent } from '../tasks/spec/choose-agent.ts';
import { chooseModel } from '../tasks/spec/choose-model.ts';
import { conversationSettings, instructionsOf, programFor } from '../tasks/spec/conversation.ts';
import { checkFit } from '../tasks/spec/fit.ts';
import { privateValues } from '../tasks/spec/mcp-config.ts';
import { projectFor } from '../tasks/spec/project.ts';
import { checkSandbox, sandboxFor, type Wrapper, wrapperFor } from '../tasks/spec/sandbox.ts';
import type { TaskWriter } from './task-writer.ts';
import { withWorktree } from './worktree.ts';

/** What one agent process is started from. */
export interface Prepared {
  grant: Grant;
  config: Config;
  agent: Agent;
  driver: Driver;
  instructions: string;
  settings: ConversationSettings;
  wrapper?: Wrapper;
}

export function checkFolder({ cwd }: Grant): void {
  if (isFolder(cwd)) return;
  const message = `The task's directory ${cwd} no longer exists.`;
  throw new DispatchError('invalid_state', message, 'Put it back, then resume.');
}

/** The config is read here, and not kept in the grant, because its variables may be secrets. */
export function configOf(writer: TaskWriter): Config {
  return loadConfig({ ...writer.ref, project: writer.peek().project }, process.env);
}

/** What the worker is told of how its commands run. */
function sandboxNote(grant: Grant, config: Config): string[] {
  if (rightsOf(grant) === 'read_only') return [renderPrompt('worker/sandbox-read-only')];
  if (rightsOf(grant) !== 'auto' || 'cause' in sandboxFor(grant, config, process.env)) return [];
  const hosts = config.sandbox_network.length ? ` except ${config.sandbox_network.join(', ')}` : '';
  return [renderPrompt('worker/sandbox', { hosts })];
}

/** The grant, once the task's worktree is ready to run. `signal` ends a set-up early. */
async function withReadyWorktree(writer: TaskWriter, config: Config, signal: AbortSignal): Promise<Grant> {
  const grant = await withWorktree(writer, signal);
  return grant.worktree ? (await import('./setup/set-up.ts')).setUp(writer, config, signal) : grant;
}

export async function prepare(writer: TaskWriter, config: Config, signal: AbortSignal): Promise<Prepared> {
  const { ref } = writer;
  const grant = await withReadyWorktree(writer, config, signal);
  checkFolder(grant);
  const agent = namedAgent(grant.agent, config, process.env);
  const warnings = checkFit(agent, grant);
  await checkSandbox(agent, grant, config, process.env);
  const program = programFor(agent, grant, ref, process.env);
  const project = projectFor(agent, grant, ref.home, program.env);
  warnings.push(...project.warnings);
  const lost = Object.keys(grant.env ?? {}).filter((name) => !(name in program.env));
  if (lost.length) warnings.push(`Secrets are not stored, and these were not set again: ${lost.join(', ')}.`);
  const { model, warning } = grant.model ? await chooseModel(agent, grant.model, ref.home) : {};
  for (const message of warning ? [...warnings, warning] : warnings) writer.later((tx) => tx.warn(message));

  const { worktree } = grant;
  const place = worktree ? [renderPrompt('worker/worktree', { path: worktree.path, repo: worktree.repo })] : [];
  const driver = await loadDriver(agent);
  const wrapper = wrapperFor(driver.shell, grant, ref, config, process.env);
  const general = [renderPrompt('worker/system'), ...place, ...(driver.shell ? sandboxNote(grant, config) : [])];
  const instructions = instructionsOf(agent, grant, general.join('\n\n'));
  const settings = conversationSettings(agent, grant, ref, program, {
    model,
    instructions,
    wrapper: wrapper?.path,
    project: project.view,
  });
  mkdirSync(settings.stateDir, { recursive: true, mode: 0o700 });
  const servers = Object.values(settings.options?.mcpServers ?? {});
  writer.secrets = knownSecrets(config, program.env, process.env, ...servers.map(privateValues));
  maskInLog('task', () => writer.secrets);
  // The program's arguments are left out, since a user may have put a key among them.
  debug('agent', `${agent.name} is ${program.command}, ${settings.permission}, in ${grant.cwd}`);
  return { grant, config, agent, driver, instructions, settings, wrapper };
}
