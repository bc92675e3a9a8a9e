import { ACP_CAPABILITIES, type AcpProfile, startedBy } from '../profile.ts';

/**
 * Cursor's profile follows its manual, and was never run. Cursor edits without asking, and the user's settings decide
 * on commands.
 */
export const cursor: AcpProfile = {
  // Cursor's installer links the program as `agent` too, a name that other programs share.
  command: 'cursor-agent',
  install: 'curl https://cursor.com/install -fsS | bash',
  login: 'Run: cursor-agent login, or set CURSOR_API_KEY',
  stateFiles: ['.cursor/cli-config.json'],
  capabilities: { ...ACP_CAPABILITIES, ask_user: 'emulated' },
  ...startedBy((permission) => (permission === 'danger' ? ['--force', 'acp'] : ['acp'])),
  serversBy: 'none',
  authSource: ({ env }) => ['CURSOR_API_KEY', 'CURSOR_AUTH_TOKEN'].find((name) => env[name]),
};
