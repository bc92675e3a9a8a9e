import { join } from 'node:path';
import { packagePath } from '../system/package.ts';
import { realTarget, resolveUserPath } from '../system/paths.ts';
import { type Env, type ProjectPaths, userHome } from '../system/project-paths.ts';
import type { SkillRoot } from './skill.ts';

interface AgentFolders {
  project: string[];
  user: string[];
  /** A variable that moves the user's folder, and the path below it. */
  moved?: [variable: string, below: string];
}

const same = (folder: string): AgentFolders => ({ project: [folder], user: [folder] });

/** Where each agent keeps skills, in the order of reading. A copy goes to the first folder of a list. */
const AGENT_FOLDERS: Readonly<Record<string, AgentFolders>> = {
  agents: same('.agents/skills'),
  claude: { ...same('.claude/skills'), moved: ['CLAUDE_CONFIG_DIR', 'skills'] },
  codex: { ...same('.codex/skills'), moved: ['CODEX_HOME', 'skills'] },
  gemini: same('.gemini/skills'),
  pi: { project: ['.pi/skills'], user: ['.pi/agent/skills'], moved: ['PI_CODING_AGENT_DIR', 'skills'] },
  opencode: {
    project: ['.opencode/skills'],
    user: ['.config/opencode/skills', '.opencode/skills'],
    moved: ['XDG_CONFIG_HOME', 'opencode/skills'],
  },
  copilot: { project: ['.github/skills'], user: ['.copilot/skills'] },
  qwen: same('.qwen/skills'),
  cursor: same('.cursor/skills'),
  openclaw: same('.openclaw/skills'),
};

export const SKILL_AGENTS = ['dispatch', ...Object.keys(AGENT_FOLDERS)];

export const builtinRoot = (): SkillRoot => ({ path: packagePath('skills'), scope: 'builtin' });

/** The folders of one of `SKILL_AGENTS`. */
export function agentFolders(agent: string, scope: 'project' | 'user', paths: ProjectPaths, env: Env): string[] {
  const folders = AGENT_FOLDERS[agent];
  if (!folders) return [join(scope === 'user' ? paths.home : paths.root, 'skills')];
  if (scope === 'project') return folders.project.map((folder) => join(paths.project, folder));
  const home = realTarget(userHome(env));
  const [variable = '', below = ''] = folders.moved ?? [];
  const moved = env[variable] ? [join(resolveUserPath(home, env[variable], home), below)] : [];
  return [...moved, ...folders.user.map((folder) => join(home, folder))];
}

/** Every folder that may hold skills. The first that holds a name wins it. */
export function skillRoots(paths: ProjectPaths, env: Env, skillPaths: readonly string[] = []): SkillRoot[] {
  const of = (scope: 'project' | 'user') => SKILL_AGENTS.flatMap((agent) => agentFolders(agent, scope, paths, env));
  const user = of('user');
  const roots: SkillRoot[] = [
    ...skillPaths.map((path) => ({ path, scope: 'path' as const })),
    // Work in the home folder has the user's folders for its own.
    ...of('project').flatMap((path) =>
      user.includes(path) ? [] : { path, scope: 'project' as const, project: paths.project },
    ),
    ...user.map((path) => ({ path, scope: 'user' as const })),
    builtinRoot(),
  ];
  return roots.filter((root, at) => roots.findIndex(({ path }) => path === root.path) === at);
}
