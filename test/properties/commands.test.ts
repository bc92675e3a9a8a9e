import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { alwaysPrefixes } from '../../src/sandbox/prefixes.ts';
import { onlyReads } from '../../src/sandbox/read-only.ts';
import { createSandbox, shellQuote, writeFile } from '../support/sandbox.mjs';
import { holds } from './seeded.ts';

const installed = (name) => ['/usr/bin', '/bin'].map((folder) => join(folder, name)).find(existsSync);

/** A repository with an uncommitted change, and with files whose names a glob would turn into options. */
function scratchRepository() {
  const sandbox = createSandbox();
  for (const name of ['uniq', 'zsh'].filter(installed)) symlinkSync(installed(name), join(sandbox.bin, name));
  for (const name of ['a', 'b', 'src/c', '--output=x', '-ox']) writeFile(join(sandbox.project, name), 'b\na\n');
  sandbox.git('init');
  sandbox.git('add', '.');
  sandbox.git('commit', '-m', 'First');
  writeFile(join(sandbox.project, 'a'), 'c\nb\na\n');
  return sandbox;
}

const shared = scratchRepository();
const cwd = shared.project;
afterAll(shared.remove);

const lines = (text) => text.trim().split(/\s*[,\n]\s*/);
const READING = lines(`ls -la, cat a, head -n 1 a, wc -l a, grep -rn a src, find . -name a, sort -r a, uniq -c a, pwd
  echo a, sed -n 1p a, git status -s, git diff --stat, git log --oneline -3, git -C src show HEAD, git branch -a
  git tag -l, git stash list, git config user.name, test -f a, printf %s a`);
/** Each of these changes only the scratch repository, since the differential property may run it. */
const WRITING =
  lines(`touch x, rm a, tee x, sh -c >x, sort -o x a, sort -rox a, sort --out=x a, uniq a x, sed -i s/a/x/ a
  sed -n wx a, find . -name a -delete, find . -exec touch x ;, git diff --output=x, git log --output x, git branch x
  git tag x, git stash, git config user.name x, git config user.name --get, git -c core.fsmonitor=>x status
  git grep -Otouch a, git commit -am x, git stash list -- --output=x, xargs touch x, env touch x, eval touch x`);

const QUOTINGS = [
  (word) => (/^[\w%=./-]+$/.test(word) ? word : shellQuote(word)),
  shellQuote,
  (word) => `"${word}"`,
  (word) => word.replace(/./g, '\\$&'),
  (word) => `${shellQuote(word.slice(0, 1))}""${shellQuote(word.slice(1))}`,
];
const spelled = (commands) =>
  fc
    .tuple(fc.constantFrom(...commands), fc.array(fc.constantFrom(...QUOTINGS), { minLength: 1, maxLength: 4 }))
    .map(([command, ways]) =>
      command
        .split(' ')
        .map((word, at) => ways[at % ways.length](word))
        .join(' '),
    );
const filled = (templates, part) =>
  fc.tuple(fc.constantFrom(...templates), part).map(([template, text]) => template.replace('@', () => text));

const GROUPS = ['( @ )', '{ @; }', '{\n@\n}', '{ @; } 2>&1', '( @ ) >/dev/null', 'if true; then @; fi'];
const separator = fc.constantFrom(' | ', '|', ' && ', '||', '; ', ';', '\n', " # it's fine\n", ' \\\n && ');
const joined = (left, right) => fc.tuple(left, separator, right).map((pieces) => pieces.join(''));

function reading(depth) {
  if (!depth) return fc.oneof(spelled(READING), fc.constantFrom('ls *', 'git diff src/*', 'cat <a', 'ls 2>/dev/null'));
  const inner = reading(depth - 1);
  return fc.oneof(inner, filled(GROUPS, inner), joined(inner, inner));
}

function writing(depth) {
  if (!depth) {
    return fc.oneof(
      { weight: 3, arbitrary: spelled(WRITING) },
      filled(['@ >x', '@>>x', '>x @', '@ 2>x', '@ &>x', '@ >|x', '@ 1<>x', '@ >&x', '@ >/dev/null >x'], reading(0)),
      fc.constantFrom('sort *', 'git diff *', 'uniq {a,x}', 'sort {-o,x} a'),
    );
  }
  const [inner, other] = [writing(depth - 1), reading(depth - 1)];
  const hidden = ['echo $( @ )', 'echo "$( @ )"', 'echo `@`', 'cat <( @ )', 'cat <<< "$( @ )"', 'LANG=$( @ ) ls'];
  return fc.oneof(inner, filled(GROUPS, inner), filled(hidden, inner), joined(inner, other), joined(other, inner));
}

test('no command passes that has a writing or executing part, wherever it stands and however it is quoted', () => {
  holds(
    fc.property(writing(3), (command) => {
      expect(onlyReads(command, { cwd })).toBe(false);
    }),
    3000,
  );
});

test('every command passes that is made of reading parts', () => {
  holds(
    fc.property(reading(3), (command) => {
      expect(onlyReads(command, { cwd })).toBe(true);
    }),
    2000,
  );
});

const OPEN_ENDED =
  lines(`sh, bash, zsh, node, python, python3.12, perl, ruby, env, sudo, xargs, npx, npm, git, find, awk
  sed, timeout, ssh, eval, uv, docker, yarn, bun`);
const AFTER = lines('run, exec, -c, -e, -m, config, 5, --, test, pytest, a.sh, a.js, commit, sh, node');

test('no prefix ends at a shell, an interpreter or a launcher, and the prefixes let their command pass again', () => {
  const part = fc
    .tuple(
      fc.constantFrom('', '', '/usr/bin/', './', 'timeout 5 ', 'npx ', 'uv run '),
      fc.constantFrom(...OPEN_ENDED),
      fc.array(fc.constantFrom(...AFTER), { maxLength: 3 }),
    )
    .map(([before, name, rest]) => [before + name, ...rest].join(' '));
  let offered = 0;
  holds(
    fc.property(fc.oneof(part, joined(part, reading(1))), (command) => {
      const prefixes = alwaysPrefixes(command, { cwd });
      if (!prefixes) return;
      offered += prefixes.length;
      for (const prefix of prefixes) {
        expect([...OPEN_ENDED, '-c', '-e', '-m', '--', 'config']).not.toContain(basename(prefix.at(-1)));
        expect(prefix.join(' ')).not.toMatch(/^(?:timeout 5 )?\S+ (?:run|exec|5)$| -[ce] /);
      }
      const passes = (words) => prefixes.some((prefix) => prefix.every((word, at) => word === words[at]));
      expect(onlyReads(command, { cwd, passes })).toBe(true);
    }),
    5000,
  );
  expect(offered).toBeGreaterThan(20);
});

/** Every file with its mode and content. Git refreshes its index while it reads, so the index counts by its entries. */
function stateOf(sandbox) {
  const files = readdirSync(sandbox.project, { recursive: true })
    .filter((name) => name !== '.git/index')
    .map((name) => {
      const path = join(sandbox.project, name);
      const stats = lstatSync(path);
      return [name, [stats.mode, stats.isFile() && readFileSync(path, 'latin1')]];
    });
  return { files: Object.fromEntries(files), index: sandbox.git('ls-files', '--stage') };
}

/** Shell syntax at random, so that the shell, and not the generator, says what a command does. */
const noise = fc.string({ unit: fc.constantFrom(...' \n\'"\\#;|{}()<>$*=-x', 'touch x', '\\\n', '&&'), maxLength: 4 });
const garbled = fc
  .tuple(fc.oneof(reading(1), writing(1)), noise, fc.nat(), noise)
  .map(([text, inside, at, end]) => text.slice(0, at % text.length) + inside + text.slice(at % text.length) + end);

test.each(['bash', 'zsh'].filter(installed))('a command that passes changes no file when %s runs it', (shell) => {
  const sandbox = scratchRepository();
  onTestFinished(sandbox.remove);
  const options = { cwd: sandbox.project, env: sandbox.env, stdio: 'ignore', timeout: 20_000 };
  const run = (command) => expect(spawnSync(join(sandbox.bin, shell), ['-c', command], options).error).toBeUndefined();
  const passes = (command) => onlyReads(command, { cwd: sandbox.project });
  const before = stateOf(sandbox);
  holds(
    fc.property(fc.oneof(reading(2), { weight: 3, arbitrary: garbled.filter(passes) }), (command) => {
      fc.pre(passes(command));
      run(command);
      expect(stateOf(sandbox)).toEqual(before);
    }),
    300,
  );
  // The comparison can fail: a command that does not pass is seen to write.
  run('git diff *');
  expect(stateOf(sandbox)).not.toEqual(before);
});
