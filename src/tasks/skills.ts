import { loadConfig } from '../config/load.ts';
import { checkEligible, namedSkill } from '../skills/lookup.ts';
import { skillRoots } from '../skills/roots.ts';
import { type Scan, scanRoot } from '../skills/scan.ts';
import type { RequirementChecker, SkillCatalogue, SkillRoot } from '../skills/skill.ts';
import { skillBody } from '../skills/text.ts';
import { findProgram, searchFolders } from '../system/locate.ts';
import { realTarget } from '../system/paths.ts';
import { type Env, userHome } from '../system/project-paths.ts';
import { type Caller, callerPaths } from './caller.ts';

export { type Skill, type SkillCatalogue, skillUri } from '../skills/skill.ts';
export { namedSkill, skillBody };

/** Looks on the PATH and in the variables that a worker would inherit. It runs nothing. */
function machineChecker(env: Env): RequirementChecker {
  const folders = searchFolders(env.PATH);
  const programs = new Map<string, boolean>();
  return (kind, value) => {
    if (kind === 'os') return value === process.platform;
    if (kind === 'env') return Object.hasOwn(env, value) && Boolean(env[value]);
    const found = programs.get(value) ?? findProgram(value, folders) !== undefined;
    programs.set(value, found);
    return found;
  };
}

export function callerRoots(caller: Caller, cwd?: string): SkillRoot[] {
  const paths = callerPaths(caller, cwd);
  return skillRoots(paths, caller.env, loadConfig(paths, caller.env).skill_paths);
}

export function scanAll({ env }: Caller, roots: readonly SkillRoot[]): Scan[] {
  const home = realTarget(userHome(env));
  return roots.map((root) => scanRoot(root, home));
}

async function catalogueOfScans(scans: readonly Scan[], check: RequirementChecker): Promise<SkillCatalogue> {
  return (await import('../skills/catalogue.ts')).buildCatalogue(scans, check);
}

export function catalogueOf(caller: Caller, roots: readonly SkillRoot[], check = machineChecker(caller.env)) {
  return catalogueOfScans(scanAll(caller, roots), check);
}

/** The skills as they are on disk now. Only files that changed since the last call are read again. */
export async function skillCatalogue(caller: Caller, cwd?: string): Promise<SkillCatalogue> {
  return catalogueOf(caller, callerRoots(caller, cwd));
}

interface TaskSkill {
  name: string;
  folder: string;
  body: string;
}

/** The named skills, then the eligible ones that are marked `always`. An unknown or ineligible name is refused. */
export async function skillsForTask(caller: Caller, cwd?: string, names: readonly string[] = []): Promise<TaskSkill[]> {
  const scans = scanAll(caller, callerRoots(caller, cwd));
  if (!names.length && !scans.some(({ mayHoldAlways }) => mayHoldAlways)) return [];
  const catalogue = await catalogueOfScans(scans, machineChecker(caller.env));
  const named = names.map((name) => checkEligible(namedSkill(catalogue, name)));
  const chosen = new Set([...named, ...catalogue.skills.filter(({ always, eligible }) => always && eligible)]);
  return [...chosen].map((skill) => ({ name: skill.name, folder: skill.folder, body: skillBody(skill) }));
}
