import { ACP_CAPABILITIES, type AcpProfile, startedBy } from '../profile.ts';

/**
 * The profile of Hermes follows its manual and source, and was never run. Hermes asks about edits, and about the
 * commands that it finds dangerous.
 */
export const hermes: AcpProfile = {
  command: 'hermes',
  install: 'curl -fsSL https://hermes-agent.nousresearch.com/install.sh | bash',
  login: 'Run: hermes model to set up a login, and hermes acp --check to test its ACP extra',
  stateFiles: ['.hermes/config.yaml', '.hermes/.env'],
  capabilities: ACP_CAPABILITIES,
  ...startedBy(() => ['acp']),
  // Hermes joins the paths of a patch of several files into one path, which would seem to lie where the first does.
  describe: (call) => ({
    ...call,
    content: call.content?.flatMap((part) => part.path?.split(', ').map((path) => ({ ...part, path })) ?? part),
  }),
};
