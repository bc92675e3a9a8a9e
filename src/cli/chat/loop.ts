import { DispatchError } from '../../core/errors.ts';
import { didYouMean } from '../../core/text.ts';
import { reportError } from '../../system/log.ts';
import { askWhetherToCancel } from '../dialogue.ts';
import { columns } from '../format/columns.ts';
import type { Keyboard, Typed } from '../keyboard.ts';
import { note, noteError, toned } from '../terminal.ts';
import type { Partner } from './partner.ts';

const SLASH_COMMANDS = {
  '/status': 'Show where the task stands',
  '/cost': 'Show what it has spent',
  '/interrupt': 'Stop the work, and keep the conversation',
  '/new': 'Start another conversation',
  '/exit': 'Leave. Work under way goes on',
  '/help': 'Show this list',
};
/** A path such as /etc/hosts is a message. */
const SLASH_COMMAND = /^\/[a-z]+$/i;

/** At a terminal, a line can be typed while the agent works. From a pipe, each waits for its turn. */
async function nextInput(partner: Partner, keyboard: Keyboard): Promise<Typed> {
  const state = partner.state();
  if (state === 'asking') return partner.ask(keyboard);
  if (state === 'idle') return keyboard.read(toned('bold', 'you> '));
  const over = new AbortController();
  const stop = () => over.abort();
  const typing: Typed | Promise<Typed> = keyboard.isLive ? keyboard.read('', over.signal).finally(stop) : 'withdrawn';
  await partner.watch(over.signal).finally(stop);
  return typing;
}

async function obey(word: string, partner: Partner): Promise<void> {
  if (word === '/status') note(partner.status());
  else if (word === '/cost') note(partner.cost());
  else if (word === '/help') note(columns(Object.entries(SLASH_COMMANDS)));
  else if (word === '/interrupt')
    await (partner.state() === 'idle' ? note('Nothing is under way.') : partner.interrupt());
  else if (word === '/new') note([partner.leave().farewell ?? [], 'A new conversation starts.'].flat().join('\n'));
  else {
    const message = `There is no command ${word}.${didYouMean(word, Object.keys(SLASH_COMMANDS))}`;
    throw new DispatchError('invalid_input', message, 'To see them all, type /help.');
  }
}

/** False where the user is done. */
async function act(typed: Typed, partner: Partner, keyboard: Keyboard): Promise<boolean> {
  if (typed === 'interrupt') {
    const choice = partner.state() === 'idle' ? 'leave' : await askWhetherToCancel(keyboard);
    if (choice === 'cancel') await partner.interrupt();
    return choice !== 'leave';
  }
  if (typeof typed === 'string') return typed !== 'end';
  const word = typed.line.trim();
  if (word.toLowerCase() === '/exit') return false;
  if (SLASH_COMMAND.test(word)) await obey(word.toLowerCase(), partner);
  else if (word) await partner.say(typed.line);
  return true;
}

/** Holds the conversation until the user leaves. A refused line ends it only where nobody is there to correct it. */
export async function converse(partner: Partner, keyboard: Keyboard): Promise<void> {
  if (keyboard.isLive) note(toned('dim', 'Type a message. /help lists the commands, and Ctrl-D leaves.'));
  for (let goesOn = true; goesOn; ) {
    const typed = await nextInput(partner, keyboard);
    goesOn = await act(typed, partner, keyboard).catch((error: unknown) => {
      if (!keyboard.isLive) throw error;
      noteError(reportError(error));
      return true;
    });
  }
}
