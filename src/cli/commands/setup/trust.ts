import { type Trust, trustInput, trustProject } from '../../../setup/trust.ts';
import { defineCommand } from '../../command.ts';
import { paragraphs } from '../../format/columns.ts';
import { spellControls } from '../../terminal.ts';

function formatTrust({ path, trusted, settings }: Trust): string {
  if (!settings) return `${path} is no longer trusted.`;
  const allowed = Object.keys(settings).length
    ? `These settings of ${path} need trust:\n${spellControls(JSON.stringify(settings, null, 2))}`
    : `Nothing in ${path} needs trust.`;
  const state = trusted
    ? 'It is trusted until it changes. To take that back: dispatch trust --revoke'
    : 'It is not trusted. To accept it: dispatch trust';
  return paragraphs([allowed, state]);
}

export const command = defineCommand({
  description: "Let the project's config, as it is now, name commands and raise limits",
  input: trustInput,
  async run(input, { caller }) {
    const data = trustProject(caller, input);
    return { data, text: formatTrust(data) };
  },
});
