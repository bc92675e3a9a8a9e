import * as z from 'zod';
import { oneLine } from '../../../core/text.ts';
import { type SkillSummary, summaryOf } from '../../../setup/found-skills.ts';
import { addSkills, addSkillsInput, removeSkills, removeSkillsInput, skillsAt } from '../../../setup/manage-skills.ts';
import { findSkills, findSkillsInput } from '../../../setup/skills.ts';
import type { SkillProblem } from '../../../skills/skill.ts';
import { callerConfig } from '../../../tasks/caller.ts';
import { namedSkill, skillBody, skillCatalogue } from '../../../tasks/skills.ts';
import { defineCommand, tableOf } from '../../command.ts';
import { columns, warningLines } from '../../format/columns.ts';

const { cwd } = findSkillsInput.shape;
const problemLine = ({ file, cause }: SkillProblem) => `problem: ${file}: ${cause}`;
const lacks = (missing: readonly string[]) => (missing.length ? `(missing ${missing.join(', ')}) ` : '');
const table = (skills: readonly SkillSummary[]) =>
  columns(skills.map(({ name, description, missing }) => [name, `${lacks(missing)}${oneLine(description, 100)}`]));

const list = defineCommand({
  description: 'List every skill',
  input: z.strictObject({ cwd }),
  async run(input, { caller }) {
    const { skills: all, problems, shadowed } = await skillCatalogue(caller, input.cwd);
    const skills = all.map((skill) => ({ ...summaryOf(skill), scope: skill.scope, file: skill.file }));
    const notes = [...warningLines(callerConfig(caller, input.cwd).warnings), ...problems.map(problemLine)];
    return { data: { skills, total: skills.length, problems, shadowed }, text: table(skills), notes };
  },
});

const find = defineCommand({
  description: 'Search the skills',
  input: findSkillsInput.extend({
    query: z.array(z.string()).optional().describe('The job, in words'),
    limit: findSkillsInput.shape.limit.describe('How many to show. Default: 10'),
    offset: findSkillsInput.shape.offset.describe('Continue an earlier result'),
  }),
  positional: ['query'],
  async run(input, { caller, json }) {
    const { BUILTIN_TOOLS } = json ? await import('../../../mcp/toolbox.ts') : { BUILTIN_TOOLS: [] };
    const data = await findSkills(caller, { ...input, query: input.query?.join(' ') }, BUILTIN_TOOLS);
    const last = data.total ? data.cut : 'No skill matches. Try other words, or: dispatch skills list';
    const notes = [...data.problems.map(problemLine), ...(last ? [last] : [])];
    return { data, text: data.content ?? table(data.skills), notes };
  },
});

const show = defineCommand({
  description: "Print a skill's instructions",
  input: z.strictObject({
    name: z.string().describe("The skill's name"),
    arguments: z.array(z.string()).optional().describe('Fills its placeholders'),
    cwd,
  }),
  positional: ['name', 'arguments'],
  async run(input, { caller }) {
    const skill = namedSkill(await skillCatalogue(caller, input.cwd), input.name);
    const content = skillBody(skill, input.arguments?.join(' '));
    const { description, file, folder, tags, always, frontMatter: front_matter } = skill;
    const data = { ...summaryOf(skill), description, file, folder, tags, always, front_matter, content };
    return { data, text: content, notes: [`${lacks(skill.missing)}From ${file}`] };
  },
});

const check = defineCommand({
  description: 'Report broken, ineligible and shadowed skills',
  input: z.strictObject({
    target: z.string().optional().describe("A skill's name, or a path with a slash. Default: all skills"),
    cwd,
  }),
  positional: ['target'],
  async run({ target, cwd }, { caller }) {
    const isPath = target !== undefined && /\/|^\.\.?$|^skill\.md$/i.test(target);
    const found = isPath ? await skillsAt(caller, target) : await skillCatalogue(caller, cwd);
    const one = target === undefined || isPath ? undefined : namedSkill(found, target);
    const skills = (one ? [one] : found.skills).map(({ name, file, eligible, missing }) => ({
      name,
      file,
      eligible,
      missing,
    }));
    const problems = one ? [] : found.problems;
    const shadowed = found.shadowed.filter(({ name }) => !one || name === one.name);
    const ineligible = skills.filter(({ eligible }) => !eligible);
    const text = [
      ...problems.map(problemLine),
      ...ineligible.map(({ name, missing }) => `ineligible: ${name}: missing ${missing.join(', ')}`),
      ...shadowed.map(({ file, by }) => `shadowed: ${file}: by ${by}`),
      `${skills.length - ineligible.length} ready, ${ineligible.length} ineligible, ${problems.length} broken`,
    ].join('\n');
    const unreadable = ineligible.some(({ missing }) => missing.some((item) => item.startsWith('invalid:')));
    const exitCode = problems.length || unreadable || (one && !one.eligible) ? 1 : 0;
    return { data: { skills, problems, shadowed }, text, exitCode };
  },
});

const where = defineCommand({
  description: 'Show the folders that are searched, or the file of one skill',
  input: z.strictObject({ name: z.string().optional().describe("A skill's name"), cwd }),
  positional: ['name'],
  async run(input, { caller }) {
    const catalogue = await skillCatalogue(caller, input.cwd);
    if (input.name === undefined) {
      const roots = catalogue.roots.map(({ path, scope, exists, skills }) => ({ path, scope, exists, skills }));
      const text = columns(roots.map(({ path, scope, exists, skills }) => [scope, exists ? `${skills}` : '-', path]));
      return { data: { roots }, text, notes: warningLines(callerConfig(caller, input.cwd).warnings) };
    }
    const { name, file, folder, scope } = namedSkill(catalogue, input.name);
    const shadowed = catalogue.shadowed.filter((other) => other.name === name);
    const notes = shadowed.map((other) => `shadows ${other.file}`);
    return { data: { name, file, folder, scope, shadowed }, text: file, notes };
  },
});

const add = defineCommand({
  description: "Copy skills into this project, your home or an agent's folder",
  input: addSkillsInput,
  positional: ['names'],
  async run(input, { caller }) {
    const data = await addSkills(caller, input);
    const text = columns([
      ...data.copied.map(({ name, folder }) => ['copied', name, folder]),
      ...data.skipped.map(({ name, reason }) => ['skipped', name, reason]),
    ]);
    return { data, text, notes: data.problems.map(problemLine), exitCode: data.problems.length ? 1 : 0 };
  },
});

const remove = defineCommand({
  description: "Delete skills from this project, your home or an agent's folder",
  input: removeSkillsInput,
  positional: ['names'],
  async run(input, { caller }) {
    const data = await removeSkills(caller, input);
    return { data, text: columns(data.removed.map(({ name, folder }) => ['removed', name, folder])) };
  },
});

export const command = defineCommand({
  description: 'List, search, check and copy skills',
  input: list.input,
  run: list.run,
  subcommands: tableOf({ list, find, show, check, where, add, remove }),
});
