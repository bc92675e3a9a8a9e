import { ACP_CAPABILITIES, type AcpProfile, startedBy } from '../profile.ts';

/**
 * oh-my-pi. In 18.2.3 its mode `write` asks about commands, and edits anywhere without asking. The stricter mode
 * asks about edits through forms, which the driver does not offer.
 */
export const omp: AcpProfile = {
  command: 'omp',
  install: 'bun install -g @oh-my-pi/pi-coding-agent',
  login: "Run omp and type /login, or set your provider's API key",
  stateFiles: ['.omp/agent/config.yml', '.omp/agent/models.yml'],
  capabilities: { ...ACP_CAPABILITIES, ask_user: 'emulated' },
  ...startedBy((permission) => ['acp', '--approval-mode', permission === 'danger' ? 'yolo' : 'write']),
  // In oh-my-pi, the tools of a session's MCP server did not reach the model.
  serversBy: 'none',
};
