import { ACP_CAPABILITIES, type AcpProfile, startedBy } from '../profile.ts';

/** Factory's Droid. Its own lists decide which commands need no approval, and 0.215.0 reports no tokens. */
export const droid: AcpProfile = {
  command: 'droid',
  install: 'npm install -g droid',
  login: 'Run droid and type /login, or set FACTORY_API_KEY',
  stateFiles: ['.factory/settings.json'],
  capabilities: ACP_CAPABILITIES,
  ...startedBy((permission) => [
    'exec',
    '--output-format',
    'acp',
    ...(permission === 'danger' ? ['--skip-permissions-unsafe'] : []),
  ]),
  modes: { auto: 'normal' },
  refusalEndsTurn: true,
  // Until a server is up, 0.215.0 answers a call of its tool with "Not found".
  startsServersLate: true,
  authSource: ({ env }) => (env.FACTORY_API_KEY ? 'FACTORY_API_KEY' : undefined),
};
