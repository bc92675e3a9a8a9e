import type { ConversationSetup } from '../driver.ts';
import { commandsIn } from '../project/commands.ts';
import type { Launch } from './profile.ts';

/** Makes an approval of each command that a rule of the project asks about, which the sandbox would run unasked. */
export function withAskingRules(setup: ConversationSetup, { asksAbout }: Launch): ConversationSetup {
  if (!asksAbout) return setup;
  return {
    ...setup,
    async approve(action, signal) {
      if (action.kind !== 'command') return setup.approve(action, signal);
      const commands = (await commandsIn(action.command)).map((words) => words.join(' '));
      const mustAsk = (await Promise.all(commands.map(asksAbout))).includes(true);
      return setup.approve(mustAsk ? { ...action, mustAsk } : action, signal);
    },
  };
}
