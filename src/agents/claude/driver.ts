import type { Driver } from '../driver.ts';
import { openConversation } from './conversation.ts';
import { CONVERSATION_ENV, conversationArgs } from './launch.ts';
import { probe } from './probe.ts';

/** The driver for Claude Code, over its two-way stream-json protocol. */
export const claudeDriver: Driver = {
  keepsSession: true,
  launch: (settings) => ({ args: conversationArgs(settings), env: CONVERSATION_ENV }),
  open: openConversation,
  probe,
};
