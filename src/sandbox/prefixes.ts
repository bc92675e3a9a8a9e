import { basename } from 'node:path';
import { onlyReads } from './read-only.ts';

const CHECKER = '(?:pytest|mypy|pyright|flake8|pylint|tox|tsc|eslint|vitest|jest|mocha|rspec|rubocop|phpunit|ctest)';
/** The name of a script or a target, as opposed to an option, an assignment or a path. */
const TASK = String.raw`\w[\w:.-]*`;
const PYTHON = String.raw`python[\d.]*`;
const scriptFile = (endings: string) => String.raw`(?![-+])\S+\.(?:${endings})`;

/** A prefix is written as one pattern for each of its words, with spaces between. */
const shapes = (...prefixes: string[]) =>
  prefixes.map((prefix) => prefix.split(' ').map((word) => new RegExp(`^(?:${word})$`)));

/** Tools that test, check or build a project. A launcher may stand in front of these. */
const TOOLS = shapes(
  CHECKER,
  `${PYTHON} -m ${CHECKER}|unittest`,
  'ruff check|format',
  'biome check|lint|format|ci',
  'prettier --check',
  'playwright test',
  'vite|next build',
);
const LAUNCHERS = shapes('npx --no-install', 'npx|bunx', 'npm|pnpm|yarn|bundle exec', 'uv|poetry run', 'pnpm|yarn');

/**
 * The other prefixes that are narrow enough to grant for good. Absent are bare shells, interpreters and launchers,
 * which run anything, and programs whose job is to delete, overwrite or use the network.
 */
const OTHERS = shapes(
  'mkdir|touch',
  'git add|commit',
  'npm test|t|ls',
  `npm|pnpm|yarn|bun run|run-script ${TASK}`,
  'pnpm|yarn test|build|lint|typecheck|check',
  'bun|deno test',
  'cargo test|build|check|clippy|fmt|doc|bench',
  'go test|build|vet|fmt',
  'dotnet|swift test|build',
  'mvn|mvnw|gradle|gradlew test|build|check|compile|verify',
  `make|just ${TASK}`,
  'node --test',
  `node|tsx ${scriptFile('[cm]?[jt]s')}`,
  `sh|bash|zsh ${scriptFile('sh|bash|zsh')}`,
  `${PYTHON} ${scriptFile('py')}`,
  `ruby ${scriptFile('rb')}`,
  `perl ${scriptFile('pl')}`,
);
/** `yarn run` and `bun run` fall back on a program of that name where the project has no such script. */
const RUNS_ANYTHING =
  /^(?:(?:ba|z|da|k|c|tc|fi)?sh|node|deno|bun|bunx|tsx|ts-node|python[\d.]*|perl|ruby|php|env|sudo|xargs|npx|npm|pnpm|yarn)$/;

/** How many of the first words one of the shapes covers. A program is known by its name, whatever its path. */
function covered(candidates: RegExp[][], words: readonly string[]): number {
  const named = words.map((word, at) => (at ? word : basename(word)));
  return candidates.find((shape) => shape.every((pattern, at) => pattern.test(named[at] ?? '')))?.length ?? 0;
}

function prefixLength(words: readonly string[]): number {
  const before = (start: number, length: number) => length && start + length;
  if (words[0] === 'timeout' && /^\d+[smh]?$/.test(words[1] ?? '')) return before(2, prefixLength(words.slice(2)));
  const other = covered(OTHERS, words);
  if (other) return RUNS_ANYTHING.test(words[other - 1] ?? '') ? 0 : other;
  const launcher = covered(LAUNCHERS, words);
  return before(launcher, covered(TOOLS, words.slice(launcher)));
}

/**
 * The word prefixes that the answer "always" covers: one for each part of the command that does more than read, without
 * repeats. Gives nothing where some part has no prefix that is narrow enough, or where no prefix could match it.
 */
export function alwaysPrefixes(command: string, context: { cwd: string }): string[][] | undefined {
  const prefixes = new Map<string, string[]>();
  const passes = (words: string[]) => {
    const prefix = words.slice(0, prefixLength(words));
    prefixes.set(JSON.stringify(prefix), prefix);
    return prefix.length > 0;
  };
  return onlyReads(command, { cwd: context.cwd, passes }) ? [...prefixes.values()] : undefined;
}
