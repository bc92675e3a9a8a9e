import { join } from 'node:path';
import * as z from 'zod';
import { isProjectAgent, PROJECT_FACTS } from '../agents/project/table.ts';
import { surveyProject } from '../agents/project/view.ts';
import { configPath, loadFile } from '../config/file.ts';
import { type ConfigFile, DEFAULTS } from '../config/schema.ts';
import { acceptedFiles, changeAcceptedFiles, isTrusted, keysNeedingTrust, setTrust } from '../config/trust.ts';
import { DispatchError } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { type Caller, callerPaths, workingFolder } from '../tasks/caller.ts';
import { checkoutOf, SETUP_FILES } from '../tasks/worktree/other-tools.ts';
import { readSetupFiles } from '../tasks/worktree/setup-files.ts';

export const trustInput = z
  .strictObject({
    revoke: z.boolean().optional().describe('Take an earlier acceptance back'),
    dry_run: z.boolean().optional().describe('Show what would be allowed, and accept nothing'),
  })
  .refine(({ revoke, dry_run }) => !(revoke && dry_run), 'Give either revoke or dry_run');

/** A file of the project from which an agent would run or allow something. */
export interface AgentFile {
  path: string;
  /** What makes the file need trust: the keys of its settings, or a word such as `plugins`. */
  holds: string[];
}

export interface Trust {
  /** The project's config, which need not exist. */
  path: string;
  /** Whether the config, the agents' files and the set-up files are all trusted as they are. */
  trusted: boolean;
  /** The settings that count only while the config is trusted. Left out after a revoke. */
  settings?: ConfigFile;
  /** The files that need trust, for each agent that has any. Left out if none has, and after a revoke. */
  agents?: Record<string, { trusted: boolean; files: AgentFile[] }>;
  /** Other tools' files with commands for a worktree. Left out if there are none, and after a revoke. */
  setup_files?: { path: string; trusted: boolean; setup: string[]; teardown: string[] }[];
}

/**
 * Accepts the present content of the project's config, of the agents' files that can run or allow something, and of
 * other tools' set-up files. Any later change needs accepting again.
 */
export function trustProject(caller: Caller, given: z.input<typeof trustInput> = {}): Trust {
  const { revoke, dry_run } = parseInput(trustInput, given);
  const paths = callerPaths(caller);
  const { home, project } = paths;
  const path = configPath(paths, 'project');
  if (revoke) {
    setTrust(home, path);
    for (const { name } of SETUP_FILES) setTrust(home, join(checkoutOf(project), name));
    changeAcceptedFiles(home, project, () => ({}));
    return { path, trusted: false };
  }
  const file = paths.root === home ? undefined : loadFile(paths, 'project', caller.env);
  const names = Object.keys(PROJECT_FACTS).filter(isProjectAgent);
  const surveys = surveyProject(names, project, workingFolder(caller), caller.env);
  const needing = surveys.filter(({ files }) => files.length);
  const { files: setupFiles, faults } = readSetupFiles(checkoutOf(project));
  if (!file && !needing.length && !setupFiles.length) {
    if (faults[0]) throw new DispatchError('config_error', faults[0], 'Correct the file, then run this again.');
    const message = `${project} has no project config to trust, and no agent's file that can run or allow something.`;
    throw new DispatchError('config_error', message, 'Run this in the project. Your own config needs no trust.');
  }
  if (!dry_run) {
    if (file) setTrust(home, path, file.text);
    for (const { path, text } of setupFiles) setTrust(home, path, text);
    changeAcceptedFiles(home, project, (earlier) =>
      Object.fromEntries(surveys.map(({ agent, accept }) => [agent, accept(earlier[agent] ?? {})])),
    );
  }

  const user = { ...DEFAULTS, ...loadFile(paths, 'user', caller.env)?.settings };
  const keys = keysNeedingTrust(file?.settings ?? {}, user);
  const accepted = acceptedFiles(home, project);
  const agents = needing.map(({ agent, files, isAccepted }) => {
    const listed = files.map(({ path, holds }) => ({ path, holds }));
    return [agent, { trusted: isAccepted(accepted[agent] ?? {}), files: listed }] as const;
  });
  const setup_files = setupFiles.map(({ path, text, setup, teardown }) => ({
    path,
    trusted: isTrusted(home, { path, text }),
    setup,
    teardown,
  }));
  const others = [...agents.map(([, files]) => files), ...setup_files];
  return {
    path,
    trusted: (!file || isTrusted(home, file)) && others.every(({ trusted }) => trusted),
    settings: Object.fromEntries(keys.map((key) => [key, file?.settings[key]])),
    ...(agents.length ? { agents: Object.fromEntries(agents) } : {}),
    ...(setup_files.length ? { setup_files } : {}),
  };
}
