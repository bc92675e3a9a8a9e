// Copilot CLI 1.0.102 runs what a project's files name, without asking. Under ACP it does so for .github/hooks in any
// folder, and for the hooks in its settings and the project's MCP servers in a folder that the user trusts.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { isFolder, isInside, realTarget } from '../../../../system/paths.ts';
import { userHome } from '../../../../system/project-paths.ts';
import type { Program } from '../../../driver.ts';
import type { LaunchSettings } from '../../profile.ts';
import { filesIn, projectFolders, readSettings, refuseActiveFiles } from '../project-files.ts';

export const SETTINGS = ['.github/copilot', '.claude'].flatMap((folder) =>
  ['settings.json', 'settings.local.json'].map((name) => join(folder, name)),
);
const SERVER_FILES = ['.mcp.json', '.github/mcp.json'];

const table = z.record(z.string(), z.unknown());
const nothing = z.strictObject({}).optional();
const harmlessSettings = z.object({ hooks: nothing, enabledPlugins: nothing });
const trustList = z.object({ trustedFolders: z.array(z.string()).default([]) });

export const copilotHome = ({ env }: Program): string => env.COPILOT_HOME || join(userHome(env), '.copilot');

function mayBeTrusted({ program, cwd }: LaunchSettings, folders: string[]): boolean {
  // A worktree's .git is a file. Copilot CLI may trust a worktree because it trusts the worktree's repository.
  const isWorktree = filesIn(folders, ['.git']).some((path) => !isFolder(path));
  return filesIn([copilotHome(program)], ['config.json', 'settings.json'])
    .flatMap((path) => readSettings(trustList, path)?.trustedFolders ?? ['/'])
    .some((folder) => isWorktree || isInside(realTarget(folder), realTarget(cwd)));
}

const hooksIn = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => /\.json$/i.test(name))
    .map((name) => join(folder, name));

/** The arguments that keep the project's MCP servers from starting. No argument stops hooks, so those are refused. */
export function guardProject(settings: LaunchSettings): string[] {
  const folders = projectFolders(settings);
  const trusted = mayBeTrusted(settings, folders) ? folders : [];
  const serverFiles = filesIn(trusted, SERVER_FILES);
  refuseActiveFiles(settings, [
    ...filesIn(folders, ['.github/hooks']).filter(isFolder).flatMap(hooksIn),
    ...filesIn(trusted, SETTINGS).filter((path) => !readSettings(harmlessSettings, path)),
    ...serverFiles.filter((path) => !readSettings(table, path)),
  ]);
  return serverFiles
    .map((path) => readSettings(table, path) ?? {})
    .flatMap((file) => Object.keys(table.safeParse(file.mcpServers).data ?? file))
    .filter((name) => !Object.hasOwn(settings.servers, name))
    .map((name) => `--disable-mcp-server=${name}`);
}
