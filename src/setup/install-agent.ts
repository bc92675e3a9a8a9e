import { requireProgram } from '../agents/registry.ts';
import { DispatchError } from '../core/errors.ts';
import { findProgram, searchFolders } from '../system/locate.ts';
import { realTarget } from '../system/paths.ts';
import { dispatchHome, userHome } from '../system/project-paths.ts';
import { type Caller, callerConfig } from '../tasks/caller.ts';
import { namedAgent } from '../tasks/spec/choose-agent.ts';
import { type AgentReport, reportAgent } from './agent-report.ts';

interface InstallPlan {
  agent: string;
  /** The official command. */
  command: string;
  warnings: string[];
}

const NPM_INSTALL = /^npm (?:install|i) .*\s@?[^\s@]+$/;
const PLAIN_WORDS = /^[\w@/.:=+ -]+$/;

/** What would install or update an agent. It runs nothing. */
export function planInstall(caller: Caller, name: string, action: 'install' | 'update'): InstallPlan {
  const agent = namedAgent(name, callerConfig(caller), caller.env);
  const official = agent.builtin?.install;
  if (!official) {
    const message = `${name} is your own agent, and dispatch knows no command to ${action} it.`;
    throw new DispatchError('unsupported', message, `Follow the manual of ${agent.command}.`);
  }
  const path = action === 'update' ? requireProgram(agent).command : agent.program?.command;
  const warnings = action === 'install' && path ? [`${name} is already installed, as ${path}.`] : [];
  if (path && official.startsWith('npm ') && !realTarget(path).includes('/node_modules/')) {
    warnings.push(`${path} does not seem to come from npm, so this may add a second copy.`);
  }
  const command = action === 'update' && NPM_INSTALL.test(official) ? `${official}@latest` : official;
  return { agent: name, command, warnings };
}

/** The program and arguments of a plan. One that needs a shell, to run a downloaded script, is left to the user. */
export function installerOf({ env }: Caller, { command }: InstallPlan): { program: string; args: string[] } {
  if (!PLAIN_WORDS.test(command)) {
    throw new DispatchError('unsupported', 'This installer needs a shell.', `Run it yourself: ${command}`);
  }
  const [name = '', ...args] = command.split(/ +/);
  const program = findProgram(name, searchFolders(env.PATH));
  if (program) return { program, args };
  throw new DispatchError('unsupported', `${name} is not on PATH.`, `Install ${name}, then run: ${command}`);
}

/** Runs the installer with its output on standard error, and reports the agent as it then is. */
export async function runInstall(caller: Caller, plan: InstallPlan): Promise<AgentReport> {
  const { env } = caller;
  const { program, args } = installerOf(caller, plan);
  const { execa } = await import('execa');
  // The installer runs in the home folder, where no project's settings can choose the registry.
  const options = { cwd: userHome(env), env, extendEnv: false, stdio: ['inherit', 2, 2], reject: false } as const;
  const { failed, exitCode, signal, originalMessage } = await execa(program, args, options);
  if (failed) {
    const ending = exitCode === undefined ? `could not start: ${originalMessage}` : `exited with code ${exitCode}`;
    const message = `${plan.command} ${signal ? `was ended by ${signal}` : ending}.`;
    throw new DispatchError('agent_not_installed', message, 'Mend what it printed, and try again.');
  }
  const report = await reportAgent(namedAgent(plan.agent, callerConfig(caller), env), dispatchHome(env), true);
  if (report.installed) return report;
  const hint = 'Add the folder that it was installed in to PATH, or to the setting agent_paths.';
  throw new DispatchError('agent_not_installed', `The installer succeeded, but ${plan.agent} is not found.`, hint);
}
