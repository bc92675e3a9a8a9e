import type { Driver } from '../driver.ts';
import { withServers } from './ask-server.ts';
import { openConversation } from './conversation.ts';
import { probe } from './probe.ts';
import { type Dialect, GENERAL_DIALECT } from './profile.ts';

/** The driver for any program that speaks the Agent Client Protocol on standard input and output. */
export const acpDriver = (dialect: Dialect = GENERAL_DIALECT): Driver => ({
  keepsSession: true,
  launch(settings) {
    const { args, env } = dialect.launch(withServers(settings));
    return { args, env };
  },
  open: (setup) => openConversation(dialect, setup),
  probe: (program, cwd, signal) => probe(dialect, program, cwd, signal),
});
