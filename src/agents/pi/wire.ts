// The words that the driver and its extension share. The extension's bundle takes them in, so this imports nothing.

/** The title of the extension's dialogs, and the key of its status reports. */
export const CHANNEL = 'dispatch:pi';
/**
 * The one answer that lets a tool call run. After a line end it may give the command that runs in the call's place.
 * Any other answer is the reason why the call is refused.
 */
export const ALLOW = 'allow';
export const SETTINGS_FLAG = 'dispatch-settings';
