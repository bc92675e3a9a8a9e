import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { messageOf } from '../core/errors.ts';
import { git } from '../git/git.ts';
import { isInside } from '../system/paths.ts';
import type { Env } from '../system/project-paths.ts';
import { readUserText } from '../system/user-text.ts';
import type { OnProblem } from './source.ts';

const EXTENSIONS = ['md', 'mdx', 'markdown'];
const MARKDOWN = new RegExp(String.raw`\.(?:${EXTENSIONS.join('|')})$`, 'i');
const DEPENDENCIES = ['node_modules', 'bower_components', 'jspm_packages', 'vendor', 'venv', 'site-packages', 'Pods'];
/** Other hidden folders hold tools' state and caches. */
const HIDDEN_WITH_DOCS = ['.agents', '.github'];
/** A host may start the server in a home folder, or at the root. */
const MAX_FOLDERS = 10_000;
const IGNORE_FILE_BYTES = 1024 * 1024;

/** `folder` is relative to the project. Skills have a search of their own. */
function isSkipped(folder: string): boolean {
  return folder.split('/').some((name, at, names) => {
    if (name === 'skills') return HIDDEN_WITH_DOCS.includes(names[at - 1] ?? '');
    return DEPENDENCIES.includes(name) || (name.startsWith('.') && !HIDDEN_WITH_DOCS.includes(name));
  });
}

/** Git's index can name a file under a folder that has since become a link. */
function staysInside(project: string, folder: string): boolean {
  try {
    return isInside(project, realpathSync.native(join(project, folder)));
  } catch {
    return false;
  }
}

/** Nothing where git has no say: no git, no repository, or one that ignores the whole project. */
async function listByGit(project: string, env: Env): Promise<string[] | undefined> {
  const excluded = DEPENDENCIES.map((name) => `--exclude=${name}/`);
  const patterns = EXTENSIONS.map((extension) => `:(icase)*.${extension}`);
  const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard', ...excluded, '--', ...patterns];
  let listing: string;
  try {
    const isTop = existsSync(join(project, '.git'));
    if (!isTop && (await git(project, ['check-ignore', project], { env, accept: [1] }))) return undefined;
    listing = await git(project, list, { env });
  } catch {
    return undefined;
  }
  const paths = [...new Set(listing.split('\0'))].filter((path) => MARKDOWN.test(path));
  const folders = [...new Set(paths.map(dirname))];
  const open = new Set(folders.filter((path) => path === '.' || (!isSkipped(path) && staysInside(project, path))));
  return paths.filter((path) => open.has(dirname(path)));
}

/** A `.gitignore`, and the folder that it stands in: empty, or ending in a slash. */
interface Rules {
  base: string;
  patterns: Ignore;
}

/** `rules` are innermost first, and the first with a word on the path decides. */
function isIgnored(rules: readonly Rules[], path: string): boolean {
  for (const { base, patterns } of rules) {
    const { ignored, unignored } = patterns.test(path.slice(base.length));
    if (ignored || unignored) return ignored;
  }
  return false;
}

function readFolder(project: string, base: string, outer: readonly Rules[]) {
  const entries = readdirSync(join(project, base), { withFileTypes: true });
  if (!entries.some((entry) => entry.name === '.gitignore' && entry.isFile())) return { entries, rules: outer };
  const text = readUserText(join(project, base, '.gitignore'), IGNORE_FILE_BYTES) ?? '';
  const patterns = ignore({ ignorecase: false, allowRelativePaths: true }).add(text);
  return { entries, rules: [{ base, patterns }, ...outer] };
}

function listByWalking(project: string, onProblem: OnProblem): string[] {
  const paths: string[] = [];
  const queue: { base: string; outer: readonly Rules[] }[] = [{ base: '', outer: [] }];
  for (const [count, { base, outer }] of queue.entries()) {
    if (count === MAX_FOLDERS) {
      onProblem(`Only the first ${MAX_FOLDERS} folders of ${project} were searched. Give a project's folder as cwd.`);
      break;
    }
    try {
      const { entries, rules } = readFolder(project, base, outer);
      for (const entry of entries) {
        const path = base + entry.name;
        if (!entry.isDirectory()) {
          if (MARKDOWN.test(path) && !isIgnored(rules, path)) paths.push(path);
        } else if (!isSkipped(path) && !isIgnored(rules, `${path}/`)) queue.push({ base: `${path}/`, outer: rules });
      }
    } catch (error) {
      onProblem(`${join(project, base)} was not searched: ${messageOf(error)}`);
    }
  }
  return paths;
}

/** The project's own Markdown files, relative to it, the shallowest first. `project` is a real path. */
export async function markdownFiles(project: string, env: Env, onProblem: OnProblem): Promise<string[]> {
  const paths = (await listByGit(project, env)) ?? listByWalking(project, onProblem);
  return paths.sort().sort((a, b) => a.split('/').length - b.split('/').length);
}
