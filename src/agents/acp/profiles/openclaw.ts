import { BY_THE_RUNNER } from '../../capabilities.ts';
import { type AcpProfile, startedBy } from '../profile.ts';

/**
 * OpenClaw's ACP mode is a bridge to a running Gateway, whose own settings decide on the model, the tools and what is
 * asked. The bridge refuses MCP servers. Only one scripted turn has been run, on 2026.9.6.
 */
export const openclaw: AcpProfile = {
  command: 'openclaw',
  install: 'npm install -g openclaw@latest',
  login: 'Run: openclaw onboard to set up a login, and keep its Gateway running',
  stateFiles: ['.openclaw/openclaw.json'],
  capabilities: { ...BY_THE_RUNNER, ask_user: 'emulated', resume: 'supported' },
  ...startedBy(() => ['acp']),
  serversBy: 'none',
};
