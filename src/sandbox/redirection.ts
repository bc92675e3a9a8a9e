// The line that sends a command to the wrapper script, and how to read past it.
import { shellWord } from '../core/shell-word.ts';
import { sha256 } from '../system/hash.ts';

/** The name of the wrapper's folder, by which an inherited variable is known to name a wrapper. */
export const WRAPPER_FOLDER = 'dispatch-shell';

const REDIRECTION = /^exec (?:\S*|'.*)\/dispatch-shell\/\w+'? run (\w{16}); exit\n/;

export const commandId = (command: string): string => sha256(command).slice(0, 16);

/** A command without the line that `redirected` put before it. A model that has seen that line may copy it. */
export const withoutRedirection = (text: string): string =>
  REDIRECTION.test(text) ? withoutRedirection(text.replace(REDIRECTION, '')) : text;

/**
 * Sends a command to the wrapper, for an agent whose shell cannot be chosen. The command itself follows and is never
 * reached, so that the user's rules for the agent still see it.
 */
export const redirected = (wrapper: string, command: string): string =>
  `exec ${shellWord(wrapper)} run ${commandId(command)}; exit\n${command}`;

/** The command that `text` sends to the wrapper. Nothing for a text that could run anything else. */
export function redirectedCommand(wrapper: string | undefined, text: string): string | undefined {
  const command = withoutRedirection(text);
  return wrapper !== undefined && text === redirected(wrapper, command) ? command : undefined;
}
