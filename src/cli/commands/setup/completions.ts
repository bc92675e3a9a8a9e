import * as z from 'zod';
import { defineCommand } from '../../command.ts';
import { offersFor } from '../../completions/offers.ts';
import { SCRIPTS } from '../../completions/scripts.ts';

export const command = defineCommand({
  description: "Print a shell's script for completing commands, flags and task ids",
  input: z.strictObject({
    shell: z.enum(['bash', 'zsh', 'fish', 'powershell']).describe('The shell'),
    current: z.string().optional().describe('For the script: print what this word can become'),
    words: z.array(z.string()).optional().describe('For the script: the words before it'),
  }),
  positional: ['shell', 'words'],
  examples: [
    'eval "$(dispatch completions bash)"       # in ~/.bashrc',
    'source <(dispatch completions zsh)        # in ~/.zshrc, after compinit',
    'dispatch completions fish > ~/.config/fish/completions/dispatch.fish',
    'dispatch completions powershell | Out-String | Invoke-Expression',
  ],
  async run({ shell, current, words = [] }, { caller, commands }) {
    if (current === undefined) return { data: { shell, script: SCRIPTS[shell] }, text: SCRIPTS[shell] };
    const offers = await offersFor(caller, commands, words, current);
    return { data: { offers }, text: offers.map((offer) => offer.filter(Boolean).join('\t')).join('\n') };
  },
});
