// What `dispatch doctor` looks at on the machine. A login is inspected, never changed.

import { readFileSync } from 'node:fs';
import * as z from 'zod';
import { isOlder } from '../agents/detect.ts';
import { git } from '../git/git.ts';
import { findSandbox, lacksProxy, NO_PROXY, probeSandbox, TURNED_OFF } from '../sandbox/availability.ts';
import { packagePath } from '../system/package.ts';
import { dispatchHome } from '../system/project-paths.ts';
import { type Caller, callerConfig, callerPaths, workingFolder } from '../tasks/caller.ts';
import { defaultAgent, knownAgents, noAgentInstalled } from '../tasks/spec/choose-agent.ts';
import { type AgentReport, reportAgents } from './agent-report.ts';
import { checkStore } from './ready.ts';
import { configProblems } from './settings.ts';

export interface Finding {
  /** `fail` keeps tasks from running. `absent` is something optional that is not there. */
  status: 'ok' | 'absent' | 'warn' | 'fail';
  message: string;
  /** How to mend it. */
  hint?: string;
}

/** Examines one thing. An error that it throws is a failed finding. */
export type Examination = (caller: Caller) => Finding[] | Promise<Finding[]>;

const manifest = z.object({ engines: z.object({ node: z.string() }) });

export const checkNode: Examination = () => {
  const { engines } = manifest.parse(JSON.parse(readFileSync(packagePath('package.json'), 'utf8')));
  const [floor, message] = [engines.node.replace('>=', ''), `Node ${process.versions.node}`];
  if (!isOlder(process.versions.node, floor)) return [{ status: 'ok', message }];
  return [{ status: 'fail', message, hint: `Install Node ${floor} or later.` }];
};

export const checkGit: Examination = async (caller) => [
  { status: 'ok', message: (await git(workingFolder(caller), ['--version'], { env: caller.env })).trim() },
];

export const checkConfig: Examination = (caller) => {
  const config = callerConfig(caller);
  const hint = 'Correct that with dispatch config set or unset.';
  const findings = [
    ...configProblems(config, caller.env).map((message): Finding => ({ status: 'fail', message, hint })),
    ...config.warnings.map((message): Finding => ({ status: 'warn', message })),
  ];
  return findings.length ? findings : [{ status: 'ok', message: 'The config is valid' }];
};

export const checkFolders: Examination = (caller) => {
  const paths = callerPaths(caller);
  checkStore(paths);
  return [{ status: 'ok', message: `${paths.root} can hold tasks` }];
};

export const checkMachineSandbox: Examination = async (caller) => {
  const { sandbox, sandbox_network, sandbox_verify } = callerConfig(caller);
  const found = sandbox === 'off' ? TURNED_OFF : findSandbox(caller.env);
  const missing = await probeSandbox(found);
  if (missing || 'cause' in found) {
    const status = sandbox === 'require' || sandbox_verify ? 'fail' : sandbox === 'off' ? 'absent' : 'warn';
    return [{ status, message: `Commands cannot be confined, because ${missing?.cause}`, hint: missing?.hint }];
  }
  if (sandbox_network.length && lacksProxy(found)) return [{ status: 'warn', ...NO_PROXY }];
  return [{ status: 'ok', message: `${found.name} confines commands (${found.confiner})` }];
};

/** A fault is a failure in the agent that tasks go to by default, and a warning in any other. */
function agentFinding(report: AgentReport, isDefault: boolean, isConfigured: boolean): Finding {
  const { name, path, version, auth, auth_source, problem, older_than_tested, hint } = report;
  const status = isDefault ? 'fail' : 'warn';
  const title = [name, version, report.unverified && '(unverified)'].filter(Boolean).join(' ');
  if (!report.installed) {
    return { status: isDefault || isConfigured ? status : 'absent', message: `${title} is not installed`, hint };
  }
  if (problem) return { status, message: `${title} does not start: ${problem}`, hint: `Run ${path} to see why.` };
  if (auth === 'missing') return { status, message: `${title} is not logged in`, hint };
  if (older_than_tested) {
    const message = `${title} is older than ${older_than_tested}, which was tested`;
    return { status: 'warn', message, hint: `Run: dispatch agents update ${name}` };
  }
  const login = auth === 'ok' ? `is logged in${auth_source ? ` by ${auth_source}` : ''}` : 'does not tell its login';
  return { status: 'ok', message: `${title} ${login} (${path})` };
}

export const checkAgents: Examination = async (caller) => {
  const { env } = caller;
  const config = callerConfig(caller);
  const reports = await reportAgents(knownAgents(config, env), dispatchHome(env), true);
  // A default that names no agent is the config's finding.
  const usual = await defaultAgent(config, env).catch(() => undefined);
  const findings = reports.map((report) =>
    agentFinding(report, report.name === usual?.name, Object.hasOwn(config.agents, report.name)),
  );
  if (reports.some(({ installed }) => installed)) return findings;
  const { message, hint } = noAgentInstalled(config, env);
  return [...findings, { status: 'fail', message, hint }];
};
