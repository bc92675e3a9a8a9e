import { type Trust, trustInput, trustProject } from '../../../setup/trust.ts';
import { shownPath } from '../../../system/paths.ts';
import { defineCommand } from '../../command.ts';
import { paragraphs } from '../../format/columns.ts';
import { spellControls } from '../../terminal.ts';

function formatAgents(agents: Trust['agents'] = {}, cwd: string): string[] {
  return Object.entries(agents).map(([agent, { trusted, files }]) => {
    const lines = files.map(({ path, holds }) => `${shownPath(cwd, path)}: ${holds.join(', ')}`);
    // A line break in a name or a key could pass for another file's line.
    const list = lines.map((line) => `  ${spellControls(line.replaceAll('\n', '\\n'))}`).join('\n');
    return `These files let ${agent} run or allow something (${trusted ? 'trusted' : 'not trusted'}):\n${list}`;
  });
}

function formatSetupFiles(files: Trust['setup_files'] = [], cwd: string): string[] {
  return files.map(({ path, trusted, ...commands }) => {
    const lines = Object.entries(commands).flatMap(([when, list]) =>
      list.map((command) => `  ${when}: ${spellControls(command.replaceAll('\n', '\\n'))}`),
    );
    return `${shownPath(cwd, path)} runs commands in a worktree (${trusted ? 'trusted' : 'not trusted'}):\n${lines.join('\n')}`;
  });
}

function formatTrust({ path, trusted, settings, agents, setup_files }: Trust, cwd: string): string {
  if (!settings)
    return `${path} is no longer trusted, and neither are the agents' files and set-up files in its project.`;
  const allowed = Object.keys(settings).length
    ? [`These settings of ${path} need trust:\n${spellControls(JSON.stringify(settings, null, 2))}`]
    : [];
  const needing = [...allowed, ...formatAgents(agents, cwd), ...formatSetupFiles(setup_files, cwd)];
  const state = trusted
    ? 'It is trusted until it changes. To take that back: dispatch trust --revoke'
    : 'It is not trusted. To accept it: dispatch trust';
  return paragraphs([...(needing.length ? needing : [`Nothing in ${path} needs trust.`]), state]);
}

export const command = defineCommand({
  description:
    "Let the project's config, its agents' files and its set-up files, as they are now, run and allow things",
  input: trustInput,
  async run(input, { caller }) {
    const data = trustProject(caller, input);
    return { data, text: formatTrust(data, caller.cwd) };
  },
});
