import type { Action, ConversationSetup } from '../driver.ts';
import { commandsIn } from '../project/commands.ts';
import type { Launch } from './profile.ts';

async function isAskedAbout(action: Action, { asksAbout, asksAboutEdit }: Launch): Promise<boolean> {
  if (action.kind === 'edit' && asksAboutEdit)
    return (await Promise.all(action.paths.map(asksAboutEdit))).includes(true);
  if (action.kind !== 'command' || !asksAbout) return false;
  const commands = (await commandsIn(action.command)).map((words) => words.join(' '));
  return (await Promise.all(commands.map(asksAbout))).includes(true);
}

/** Makes an approval of each command or edit that a rule of the project asks about, which `auto` would let pass. */
export function withAskingRules(setup: ConversationSetup, launch: Launch): ConversationSetup {
  if (!launch.asksAbout && !launch.asksAboutEdit) return setup;
  return {
    ...setup,
    approve: async (action, signal) =>
      setup.approve((await isAskedAbout(action, launch)) ? { ...action, mustAsk: true } : action, signal),
  };
}
