// Copilot CLI 1.0.102 always starts /bin/bash, and saves its switch for BASH_ENV in the user's settings. So a plugin's
// hook sends each command to the wrapper, and the request for permission then shows whether it has. A plugin's
// hook runs even with disableAllHooks.
import { join } from 'node:path';
import * as z from 'zod';
import { shellWord } from '../../../../core/shell-word.ts';
import type { ShellRoute } from '../../../driver.ts';
import type { LaunchSettings } from '../../profile.ts';

const hookInput = z.object({ toolArgs: z.looseObject({ command: z.string() }) });

export const copilotShell: ShellRoute = {
  hook(input, redirect) {
    const args = hookInput.safeParse(input).data?.toolArgs;
    return args && { modifiedArgs: { ...args, command: redirect(args.command) } };
  },
};

export const pluginFolder = (stateDir: string): string => join(stateDir, 'plugin');

export function pluginFiles({ stateDir, wrapper }: LaunchSettings): Record<string, string> {
  if (!wrapper) return {};
  const hook = { type: 'command', matcher: 'bash', bash: `${shellWord(wrapper)} hook` };
  return {
    [join(pluginFolder(stateDir), 'plugin.json')]: JSON.stringify({ name: 'dispatch-sandbox', hooks: 'hooks.json' }),
    [join(pluginFolder(stateDir), 'hooks.json')]: JSON.stringify({ version: 1, hooks: { preToolUse: [hook] } }),
  };
}
