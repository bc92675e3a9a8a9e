import { rmSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { clip, didYouMean } from '../core/text.ts';
import { type CopyReport, copyInto, entryOf } from '../skills/install.ts';
import { namedSkill } from '../skills/lookup.ts';
import { agentFolders, builtinRoot, SKILL_AGENTS } from '../skills/roots.ts';
import type { RequirementChecker, SkillCatalogue } from '../skills/skill.ts';
import { statOf } from '../skills/stamp.ts';
import { isSkillFile } from '../skills/walk.ts';
import { isFolder, isInside, realTarget, resolveUserPath } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';
import { type Caller, callerPaths } from '../tasks/caller.ts';
import { callerRoots, catalogueOf } from '../tasks/skills.ts';

const where = {
  global: z.boolean().optional().describe('In your home, for all your projects'),
  agent: z.enum(SKILL_AGENTS).optional().describe("In this agent's own folder"),
};

export const addSkillsInput = z.strictObject({
  names: z.array(z.string()).optional().describe('The skills to copy. Default: all'),
  from: z.string().optional().describe('A skill, or a folder of them. Default: the built-in skills'),
  ...where,
  force: z.boolean().optional().describe('Replace skills that are there already'),
});

export const removeSkillsInput = z.strictObject({
  names: z.array(z.string()).min(1).describe('The skills to delete'),
  ...where,
});

const pathOf = (caller: Caller, given: string) => resolveUserPath(caller.cwd, given, userHome(caller.env));
const skillsIn = (caller: Caller, path: string) => catalogueOf(caller, [{ path, scope: 'path' }]);

/** The skills in a folder that a user named, perhaps by its SKILL.md. */
export async function skillsAt(caller: Caller, given: string): Promise<SkillCatalogue> {
  const path = pathOf(caller, given);
  const folder = isSkillFile(basename(path)) && statOf(path)?.isFile() ? dirname(path) : path;
  const catalogue = await skillsIn(caller, folder);
  if (catalogue.skills.length || catalogue.problems.length) return catalogue;
  const message = isFolder(folder) ? `There is no SKILL.md under ${folder}.` : `${path} is not a folder.`;
  throw new DispatchError('invalid_input', message, "Name a skill's folder, or a folder of skills.");
}

function targetFolder(caller: Caller, { global, agent = 'dispatch' }: { global?: boolean; agent?: string }): string {
  const paths = callerPaths(caller);
  const [path = ''] = agentFolders(agent, global ? 'user' : 'project', paths, caller.env);
  const real = realTarget(path);
  if (global || isInside(paths.project, real) || (caller.root && isInside(paths.root, real))) return real;
  const hint = 'Change that folder by hand, or use --global or another --agent.';
  throw new DispatchError('permission_denied', `${path} leads out of the project, to ${real}.`, hint);
}

async function copy(caller: Caller, source: SkillCatalogue, to: string, names: readonly string[] = [], force = false) {
  const chosen = names.length ? [...new Set(names.map((name) => namedSkill(source, name)))] : source.skills;
  const report = copyInto(to, chosen, (await skillsIn(caller, to)).skills, force);
  if (names.length) return report;
  const twins = source.shadowed.map(({ name, file, by }) => ({ name, reason: `${file} has the same name as ${by}.` }));
  return { ...report, skipped: [...report.skipped, ...twins], problems: [...source.problems, ...report.problems] };
}

export async function addSkills(caller: Caller, given: z.input<typeof addSkillsInput> = {}): Promise<CopyReport> {
  const input = parseInput(addSkillsInput, given);
  const source = await skillsAt(caller, input.from ?? builtinRoot().path);
  return copy(caller, source, targetFolder(caller, input), input.names, input.force);
}

/** Deletes all of the named skills or none. Of a linked skill, only the link goes. */
export async function removeSkills(caller: Caller, given: z.input<typeof removeSkillsInput>) {
  const input = parseInput(removeSkillsInput, given);
  const root = targetFolder(caller, input);
  const { skills } = await skillsIn(caller, root);
  const removed = [...new Set(input.names)].map((name) => {
    const folder = entryOf(root, name, skills);
    if (folder) return { name, folder };
    const near = didYouMean(
      name,
      skills.map((skill) => skill.name),
    );
    const hint = 'See where it is with dispatch skills where NAME, then add --global or --agent.';
    throw new DispatchError('skill_not_found', `${root} holds no skill "${clip(name, 100)}".${near}`, hint);
  });
  const isRemoved = (folder: string) => removed.some((entry) => entry.folder === folder);
  const inner = skills.find(
    ({ folder }) => !isRemoved(folder) && removed.some((entry) => isInside(entry.folder, folder)),
  );
  if (inner) {
    const message = `That would also delete the skill ${inner.name}, in ${inner.folder}.`;
    throw new DispatchError('invalid_input', message, 'Name it too, or move it first.');
  }
  for (const { folder } of removed) rmSync(folder, { recursive: true, force: true });
  return { removed };
}

interface Surroundings {
  /** Default: the process's. */
  cwd?: string;
  /** Default: the process's. */
  env?: Env;
}

export interface DiscoverOptions extends Surroundings {
  /** The folders to search, in place of the usual ones. */
  roots?: readonly string[];
  /** Default: looks at `PATH`, the variables of `env` and this operating system. */
  check?: RequirementChecker;
}

export interface CopyOptions extends Surroundings {
  /** A skill, or a folder of them. Default: the built-in skills. */
  from?: string;
  to: string;
  /** Default: all. */
  names?: readonly string[];
  force?: boolean;
}

const callerIn = ({ cwd = '.', env = process.env }: Surroundings): Caller => ({ cwd: resolve(cwd), env });

export async function discoverSkills(options: DiscoverOptions = {}): Promise<SkillCatalogue> {
  const caller = callerIn(options);
  const roots = options.roots?.map((path) => ({ path: pathOf(caller, path), scope: 'path' as const }));
  // A copy, since the skills themselves are shared with later calls.
  return structuredClone(await catalogueOf(caller, roots ?? callerRoots(caller), options.check));
}

export async function copySkills(options: CopyOptions): Promise<CopyReport> {
  const caller = callerIn(options);
  const source = await skillsAt(caller, options.from ?? builtinRoot().path);
  return copy(caller, source, realTarget(pathOf(caller, options.to)), options.names, options.force);
}
