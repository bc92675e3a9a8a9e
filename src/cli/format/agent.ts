import type { AgentReport } from '../../setup/agent-report.ts';

/** Whether an agent is ready, in a few words. */
export function agentState(agent: AgentReport): string {
  const { auth = 'unknown', auth_source, older_than_tested } = agent;
  const login = { ok: `logged in${auth_source ? ` by ${auth_source}` : ''}`, missing: 'not logged in', unknown: '' };
  return [
    agent.installed ? 'installed' : 'not installed',
    agent.version,
    older_than_tested && `older than the tested ${older_than_tested}`,
    agent.problem ? 'does not start' : login[auth],
    agent.unverified && 'unverified',
  ]
    .filter(Boolean)
    .join(', ');
}
