// Decides what of a project an agent may load for one task.
import { existsSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { DispatchError } from '../../core/errors.ts';
import type { Permission } from '../../core/permission.ts';
import { isInside, realTarget, shownPath, trulyExists } from '../../system/paths.ts';
import { type Env, userHome } from '../../system/project-paths.ts';
import { type ActiveFile, examine, UNPARSED, withoutRepeats } from './active-files.ts';
import { foldersUnder, foldersUpFrom, textOf } from './files.ts';
import { factsOf, type ProjectAgent, type Reach } from './table.ts';

/** The digest of each file that the user has accepted for one agent, by path. */
export type Accepted = Readonly<Record<string, string>>;

export interface ProjectView {
  /** The folders from the task's own up to the root of its repository, the nearest first. */
  folders: string[];
  /** The same folders in the user's checkout, for a task in a worktree. They hold the files that git ignores. */
  checkoutFolders: string[];
  /** The files that can run or allow something, and that the user has accepted as they are. */
  trusted: ActiveFile[];
  /** The same kind of files, where the user has not. One of the two lists is always empty. */
  withheld: ActiveFile[];
  /** A withheld file whose hooks could approve tool calls, which the task's permission rules out whatever is trusted. */
  approving?: string;
  /** The folder in which `dispatch trust` accepts the withheld files. */
  trustIn: string;
  /** Changes with any of the files that were examined, so that a warm agent is not used after a change. */
  revision: string;
}

/** The part of a conversation's settings that a view is made from. */
interface Task {
  program: { name: string; env: Env };
  cwd: string;
  permission: Permission;
  project?: ProjectView;
}

interface Place {
  cwd: string;
  env: Env;
  /** A task's worktree, and the checkout that it was made from. */
  worktree?: { path: string; repo: string };
}

/** How many folders of a project `dispatch trust` searches. It always searches the one that it runs in, and above. */
const MAX_FOLDERS = 50_000;
const NAMED_FILES = 6;

/** The folders for each reach. What lies in the home folder above the task's own is the user's. */
function foldersAround({ cwd, env }: Place): Record<Reach, string[]> {
  const home = realTarget(userHome(env));
  const all = foldersUpFrom(cwd);
  const root = all.findIndex((folder) => trulyExists(join(folder, '.git')));
  const isProjects = (folder: string) => folder === cwd || folder !== home;
  const repository = (root < 0 ? all : all.slice(0, root + 1)).filter(isProjects);
  return { cwd: [cwd], repository, above: all.filter(isProjects) };
}

function survey(agent: ProjectAgent, folders: Record<Reach, string[]>, env: Env) {
  const facts = factsOf(agent);
  const usersOwn = facts.userFolder && join(realTarget(userHome(env)), facts.userFolder);
  const found = facts.entries.flatMap((entry) =>
    folders[entry.reach]
      .filter((folder) => !usersOwn || !isInside(usersOwn, join(folder, entry.path)))
      .map((folder) => examine(folder, entry, facts)),
  );
  return {
    all: found.flatMap(({ all }) => all),
    files: withoutRepeats(found.flatMap(({ files }) => files)),
    searched: found.flatMap(({ searched }) => searched),
  };
}

type Survey = ReturnType<typeof survey>;

const digests = (files: ActiveFile[]): Accepted => Object.fromEntries(files.map(({ path, digest }) => [path, digest]));

/** Whether the files are the accepted ones, with none changed, added or removed. */
function isAccepted({ files, searched }: Pick<Survey, 'files' | 'searched'>, accepted: Accepted): boolean {
  const expected = Object.keys(accepted).filter((path) => searched.some((top) => isInside(top, path)));
  return expected.length === files.length && files.every(({ path, digest }) => accepted[path] === digest);
}

function stampOf(path: string): string {
  try {
    return `${path}:${statSync(path).ctimeMs}`;
  } catch {
    return path;
  }
}

function approvingFile(agent: ProjectAgent, files: ActiveFile[]): string | undefined {
  const { approvingHooks } = factsOf(agent);
  const hooked = files.filter(({ path, holds }) => holds.includes('hooks') && /\.(?:json|md)$/i.test(path));
  return hooked.find(({ path }) => approvingHooks?.test(textOf(path)))?.path;
}

/** `accepted` is called only for a project that has a file which needs trust. */
export function viewProject(
  agent: ProjectAgent,
  given: Place & { permission: Permission },
  accepted: () => Accepted,
): ProjectView {
  const place = { ...given, cwd: realTarget(given.cwd) };
  const { cwd, env, worktree } = place;
  const folders = foldersAround(place);
  const found = survey(agent, folders, env);
  const inCheckout = (path: string) =>
    worktree && isInside(worktree.path, path) ? join(worktree.repo, relative(worktree.path, path)) : path;
  const view = {
    folders: folders.repository,
    checkoutFolders: worktree ? folders.repository.map(inCheckout) : [],
    trusted: [],
    withheld: [],
    trustIn: cwd,
    revision: found.all.map(stampOf).join(),
  };
  if (!found.files.length) return view;
  const approving = ['ask', 'read_only'].includes(given.permission) ? approvingFile(agent, found.files) : undefined;
  if (approving) return { ...view, withheld: found.files, approving };
  const known = accepted();
  if (isAccepted(found, known)) return { ...view, trusted: found.files };
  if (!worktree) return { ...view, withheld: found.files };

  // A worktree lacks the files that git ignores, so its copies need only be among the accepted files.
  const copiesOf = (originals: Accepted) =>
    found.files.every(({ path, digest }) => originals[inCheckout(path)] === digest);
  const original = survey(agent, foldersAround({ cwd: inCheckout(cwd), env }), env);
  if (!copiesOf(digests(original.files))) {
    // A task that is under way keeps its copies while the checkout moves on.
    return copiesOf(known) ? { ...view, trusted: found.files } : { ...view, withheld: found.files };
  }
  if (isAccepted(original, known)) return { ...view, trusted: found.files };
  return { ...view, withheld: found.files, trustIn: inCheckout(cwd) };
}

/** The view that a driver acts on. Without one from its caller, as in a probe, nothing is trusted. */
export const projectOf = (agent: ProjectAgent, { project, cwd, permission, program }: Task): ProjectView =>
  project ?? viewProject(agent, { cwd, permission, env: program.env }, () => ({}));

/** Finds each agent's files in all of a project, and from `cwd` upwards, since a task may start in any folder. */
export function surveyProject(agents: readonly ProjectAgent[], project: string, cwd: string, env: Env) {
  const firstNames = new Set(agents.flatMap((agent) => factsOf(agent).entries.map(({ path }) => path.split('/')[0])));
  const home = realTarget(userHome(env));
  const below = [...foldersUnder(project, project === home ? 1 : MAX_FOLDERS)]
    .filter(({ names }) => names.some((name) => firstNames.has(name)))
    .map(({ folder }) => folder);
  const [here, top] = [foldersAround({ cwd, env }), foldersAround({ cwd: project, env })];
  const reached = (reach: Reach) => [...new Set([...below, ...here[reach], ...top[reach]])];
  const folders = { cwd: reached('cwd'), repository: reached('repository'), above: reached('above') };
  return agents.map((agent) => {
    const found = survey(agent, folders, env);
    return {
      agent,
      files: found.files,
      isAccepted: (accepted: Accepted) => isAccepted(found, accepted),
      /** The record once the files are accepted. It keeps what was accepted in folders that were not searched. */
      accept(earlier: Accepted): Accepted {
        const isKept = (path: string) => existsSync(path) && !found.searched.some((top) => isInside(top, path));
        return {
          ...Object.fromEntries(Object.entries(earlier).filter(([path]) => isKept(path))),
          ...digests(found.files),
        };
      },
    };
  });
}

/** How to have the withheld files loaded. */
function nextStep({ approving, trustIn }: ProjectView): string {
  const step = `in ${trustIn} run: dispatch trust`;
  return approving
    ? `A hook in ${approving} could approve tool calls, so it needs the permission auto. Use that, and if need be ${step}`
    : `Read what they hold, then ${step}`;
}

export const unparsedWarning = (path: string): string =>
  `${path} cannot be parsed, so its rules that deny do not hold. Correct the file, then resume.`;

/** What a task says of the settings files that cannot be parsed. Trust does not make those count. */
export const unparsedWarnings = ({ trusted, withheld }: ProjectView): string[] =>
  [...trusted, ...withheld].flatMap(({ path, holds }) => (holds.includes(UNPARSED) ? unparsedWarning(path) : []));

/** What a task says of the files that its agent does not get. */
export function withheldWarning(name: string, view: ProjectView): string[] {
  const paths = view.withheld.map(({ path }) => shownPath(view.folders[0] ?? '/', path));
  if (!paths.length) return [];
  const more = paths.length > NAMED_FILES ? ` and ${paths.length - NAMED_FILES} more` : '';
  const named = `${paths.slice(0, NAMED_FILES).join(', ')}${more}`;
  return [`${name} works without what these files would run or allow: ${named}. ${nextStep(view)}`];
}

/** Refuses a task because of withheld files that its agent cannot be kept from running. */
export function refuseWithheld({ program }: Task, view: ProjectView, files: ActiveFile[]): void {
  if (!files.length) return;
  const paths = files.map(({ path }) => path);
  const message = `${program.name} would run code unasked from files of the project: ${paths.slice(0, NAMED_FILES).join(', ')}.`;
  throw new DispatchError('unsupported', message, nextStep(view));
}
