// pi 1.10.0 has one switch for all that a project's .pi folder holds. Where that is off, the skills and the system
// prompts, which are only text, are named by flags.
import { join } from 'node:path';
import { resolveUserPath } from '../../system/paths.ts';
import { userHome } from '../../system/project-paths.ts';
import type { ConversationSettings } from '../driver.ts';
import { filesIn, settingsIn, textsAt } from '../project/files.ts';
import { projectOf } from '../project/view.ts';

export function projectArguments(settings: ConversationSettings): string[] {
  const { cwd, permission, program } = settings;
  const { folders, trusted } = projectOf('pi', settings);
  if (trusted.length) return ['--approve'];
  const own = join(cwd, '.pi');
  const listed = textsAt(settingsIn(join(own, 'settings.json')), 'skills')
    .filter((path) => !/^[!-]|\*/.test(path))
    .map((path) => resolveUserPath(own, path.replace(/^\+/, ''), userHome(program.env)));
  const skills = [...filesIn([own], ['skills']), ...filesIn(folders, ['.agents/skills']), ...listed];
  return [
    // Under `danger`, the user's own choice in pi decides on the rest.
    ...(permission === 'danger' ? [] : ['--no-approve']),
    ...skills.flatMap((path) => ['--skill', path]),
    ...filesIn([own], ['SYSTEM.md']).flatMap((path) => ['--system-prompt', path]),
    ...filesIn([own], ['APPEND_SYSTEM.md']).flatMap((path) => ['--append-system-prompt', path]),
  ];
}
