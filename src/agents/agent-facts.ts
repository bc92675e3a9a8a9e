import type { Capabilities } from './capabilities.ts';

/** What is known of a built-in agent before it is run. */
export interface AgentFacts {
  command: string;
  /** The version that the real-agent tests run. Without it, the entry follows only the manual. */
  tested?: string;
  /** The official command that installs the agent. */
  install: string;
  /** How to log in. */
  login: string;
  /** Files under the home folder whose change may change the login or the models. */
  stateFiles: readonly string[];
  capabilities: Capabilities;
}
