import { renderPrompt } from '../../system/prompts.ts';
import type { ConversationSetup } from '../driver.ts';

type Ask = ConversationSetup['ask'];

/**
 * Wraps `ask` for an agent that gives up on a tool call after some time. At `limitMs` the call returns and tells the
 * model to ask again. The question stays open meanwhile, and the next call for it takes up the wait.
 */
export function withinLimit(ask: Ask, limitMs: number | undefined): Ask {
  if (limitMs === undefined) return ask;
  const open = new Map<string, Promise<string>>();
  return async (question, signal) => {
    const answer = open.get(question.text) ?? ask(question, signal);
    open.delete(question.text);
    let timer: NodeJS.Timeout | undefined;
    const reminder = new Promise<string>((resolve) => {
      timer = setTimeout(() => {
        open.set(question.text, answer);
        answer.catch(() => open.delete(question.text));
        resolve(renderPrompt('worker/ask-again'));
      }, limitMs);
    });
    return Promise.race([answer, reminder]).finally(() => clearTimeout(timer));
  };
}
