// Tells a model what its agent would have told it, where the agent was made to distrust the folder.
import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { isFolder, isInside, realTarget, trulyExists } from '../../system/paths.ts';
import { type Env, userHome } from '../../system/project-paths.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { entriesOf, filesIn, filesUnder, foldersUnder, settingsIn, textOf, textsAt } from './files.ts';
import { fieldOf } from './markdown.ts';
import { factsOf, type Knowledge, type ProjectAgent } from './table.ts';
import type { ProjectView } from './view.ts';

/** Files beyond this much text are named for the model to read. */
const MAX_CHARACTERS = 200_000;
/** The same for the files of subfolders, most of which a task never needs. */
const MAX_NESTED_CHARACTERS = 20_000;
const MAX_NESTED_FOLDERS = 5000;
const MAX_DESCRIPTION = 1024;
const CODE = /```[\s\S]*?```|`[^`\n]*`/g;

const paragraphs = (...parts: string[]) => parts.filter(Boolean).join('\n\n');

/** A list of the skills in some folders, with the file of each. It is empty if they hold none. */
export function skillList(folders: readonly string[]): string {
  const files = folders.flatMap((folder) => entriesOf(folder).map(({ name }) => join(folder, name, 'SKILL.md')));
  const skills = files.filter(existsSync).flatMap((file) => {
    const text = textOf(file);
    if (fieldOf(text, 'disable-model-invocation') === 'true') return [];
    const description = (fieldOf(text, 'description') ?? '').slice(0, MAX_DESCRIPTION);
    return `- ${fieldOf(text, 'name') ?? basename(dirname(file))} (${file}): ${description}`;
  });
  return skills.length ? renderPrompt('worker/project-skills', { skills: skills.join('\n') }) : '';
}

/** Files with all that they import by `@path`, each once. As in the agents, an import may not leave the project. */
function withImports(files: readonly string[], root: string): string[] {
  const all = new Set(files);
  for (const file of all) {
    for (const [, name = ''] of textOf(file)
      .replace(CODE, '')
      .matchAll(/(?:^|\s)@(\S+)/g)) {
      const path = realTarget(resolve(dirname(file), name));
      if (isInside(root, path) && existsSync(path) && !isFolder(path)) all.add(path);
    }
  }
  return [...all];
}

/** The names of instruction files, as the project's settings or else the user's give them. */
function instructionNames({ instructions, namedBy }: Knowledge, cwd: string, home: string): readonly string[] {
  const named = filesIn([cwd, home], namedBy ? [namedBy] : [])
    .map((path) => textsAt(settingsIn(path), 'context.fileName'))
    .find((names) => names.length);
  return [...new Set([...(named ?? []).map((name) => basename(name)), ...instructions])];
}

/** The folders whose instruction files count, the outermost first. */
function instructedFolders({ folders }: ProjectView, cwd: string, home: string): string[] {
  // Outside a repository, a folder above the task's may be anybody's, unless it is in the home folder.
  const isRepository = trulyExists(join(folders.at(-1) ?? cwd, '.git'));
  return folders.filter((folder) => isRepository || folder === cwd || isInside(home, folder)).reverse();
}

/** Parts files into those whose text fits in `room`, quoted, and the paths of the rest. */
function quoteWithin(paths: readonly string[], room: number): { quoted: string[]; unquoted: string[] } {
  const [quoted, unquoted]: [string[], string[]] = [[], []];
  let left = room;
  for (const path of paths) {
    const text = textOf(path).trim();
    if (text.length > left) unquoted.push(path);
    else if (text) {
      quoted.push(`<file path="${path}">\n${text}\n</file>`);
      left -= text.length;
    }
  }
  return { quoted, unquoted };
}

function instructionsText(parts: ReturnType<typeof quoteWithin>[]): string {
  const files = parts.flatMap(({ quoted }) => quoted).join('\n\n');
  const paths = parts.flatMap(({ unquoted }) => unquoted.map((path) => `- ${path}`)).join('\n');
  return paragraphs(
    files && renderPrompt('worker/project-instructions', { files }),
    paths && renderPrompt('worker/project-more', { paths }),
  );
}

/** The rules in a folder of the project's root whose front matter limits them to some paths, as text. */
export function pathRules({ folders }: ProjectView, name: string): string {
  const rules = filesIn(folders.slice(-1), [name])
    .flatMap(filesUnder)
    .filter((path) => path.endsWith('.md') && fieldOf(textOf(path), 'paths'));
  return instructionsText([quoteWithin(rules, MAX_CHARACTERS)]);
}

/** The project's instructions and skills as text. `laterNames` are tried after the agent's own names. */
export function briefing(agent: ProjectAgent, view: ProjectView, env: Env, laterNames: string[] = []): string {
  const { knowledge, userFolder = '' } = factsOf(agent);
  const [cwd] = view.folders;
  if (!knowledge || !cwd) return '';
  const home = realTarget(userHome(env));
  const folders = instructedFolders(view, cwd, home);
  const more = filesIn(folders, knowledge.more ?? [])
    .filter((path) => !isInside(join(home, userFolder), path))
    .flatMap(filesUnder)
    .filter((path) => path.endsWith('.md'));
  const names = [...instructionNames(knowledge, cwd, home), ...laterNames.map((name) => basename(name))];
  const inFolders = (some: string[]) =>
    some.flatMap((folder) => filesIn([folder], names).slice(0, knowledge.firstOnly ? 1 : undefined));
  const below = knowledge.nested ? [...foldersUnder(cwd, MAX_NESTED_FOLDERS)].slice(1) : [];
  const nested = below.filter((found) => found.names.some((name) => names.includes(name))).map(({ folder }) => folder);
  const whole = (files: string[]) => (knowledge.imports ? withImports(files, view.folders.at(-1) ?? cwd) : files);

  const own = whole([...inFolders(folders), ...more]);
  const deeper = whole(inFolders(nested)).filter((path) => !own.includes(path));
  return paragraphs(
    instructionsText([quoteWithin(own, MAX_CHARACTERS), quoteWithin(deeper, MAX_NESTED_CHARACTERS)]),
    skillList(filesIn(folders, knowledge.skills ?? [])),
  );
}
