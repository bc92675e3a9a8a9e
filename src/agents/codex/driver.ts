import type { Driver } from '../driver.ts';
import { openConversation } from './conversation.ts';
import { probe } from './probe.ts';
import { codexArgs } from './settings.ts';
import { codexShell } from './shell.ts';

export const codexDriver: Driver = {
  keepsSession: true,
  launch: ({ wrapper }) => ({ args: codexArgs(wrapper) }),
  shell: codexShell,
  open: openConversation,
  probe,
};
