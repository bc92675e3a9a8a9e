import type { Driver } from '../driver.ts';
import { conversationArguments } from './arguments.ts';
import { openConversation } from './conversation.ts';
import { probe } from './probe.ts';
import { findSession } from './sessions.ts';

/**
 * The driver for pi in `--mode rpc`. pi has no sandbox, so `approve` alone decides what the workspace is, extra folders
 * included.
 */
export const piDriver: Driver = {
  keepsSession: true,
  launch: (settings) => ({ args: conversationArguments(settings, findSession(settings)) }),
  open: openConversation,
  probe,
};
