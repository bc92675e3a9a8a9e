import { mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findSkills } from '../../src/setup/skills.ts';
import { skillCatalogue } from '../../src/tasks/skills.ts';
import { useMachine } from '../support/harness.ts';
import { writeFile } from '../support/sandbox.mjs';

export const skillText = (name, fields = '', body = `Do ${name}.`) =>
  `---\nname: ${name}\n${/^description:/m.test(fields) ? '' : `description: About ${name}\n`}${fields}\n---\n${body}\n`;

/** A machine with short ways to put skills on it. Paths start at its root: `home/…` or `project/…`. */
export function useShelf(settings = {}) {
  const machine = useMachine(settings);
  const caller = { cwd: machine.project, env: machine.env };
  const at = (path) => join(machine.root, path);
  return {
    ...machine,
    caller,
    at,
    write: (path, content, mode?) => writeFile(at(path), content, mode),
    /** Writes a skill that has the name of its folder. */
    put: (folder, fields?, body?) =>
      writeFile(at(`${folder}/SKILL.md`), skillText(folder.split('/').at(-1), fields, body)),
    link(path, target) {
      mkdirSync(dirname(at(path)), { recursive: true });
      symlinkSync(at(target), at(path));
    },
    /** The catalogue without the built-in skills. */
    async look() {
      const catalogue = await skillCatalogue(caller);
      const skills = catalogue.skills.filter(({ scope }) => scope !== 'builtin');
      return { ...catalogue, skills, names: skills.map(({ name }) => name) };
    },
    find: async (query) => (await findSkills(caller, { query })).skills.map(({ name }) => name),
  };
}
