import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { onlyReads } from '../../src/sandbox/read-only.ts';
import { createSandbox, writeFile } from '../support/sandbox.mjs';

const sandbox = createSandbox();
const cwd = sandbox.project;
afterAll(sandbox.remove);
sandbox.git('init');
for (const folder of ['pkg/deep', 'bare/inner', 'hollow/.git']) mkdirSync(join(cwd, folder), { recursive: true });
for (const folder of ['.', 'bare', 'hollow']) writeFile(join(cwd, folder, 'HEAD'), 'ref: refs/heads/main\n');
symlinkSync(join(cwd, 'bare/inner'), join(cwd, 'link'));
symlinkSync(sandbox.home, join(cwd, 'away'));

/** One case for each line, or several with ` ¦ ` between them. */
const cases = ({ raw }) => raw[0].trim().split(/\s*[\n¦]\s*/);
const reads = (command) => onlyReads(command, { cwd });

describe('a command that only reads', () => {
  test.each(cases`
    git status ¦ git status -sb -uno ¦ git diff ¦ git diff --stat HEAD~1 -- src ¦ git diff --cached -U5 -- *.ts
    git log --oneline -10 ¦ git log -n 5 --format='%h %s' @{u}..HEAD ¦ git log -p -S foo --since="2 weeks ago"
    git show HEAD^:a.ts ¦ git blame -L 10,20 a.ts ¦ git grep -nI -e --x -- '*.ts' ¦ git ls-files -o --exclude-standard
    git ls-tree -r --name-only HEAD ¦ git rev-parse HEAD^{tree} ¦ git rev-list --count main..HEAD ¦ git merge-base a b
    git cat-file -p HEAD ¦ git describe --tags --abbrev=0 ¦ git shortlog -sn HEAD ¦ git branch -avv ¦ git tag -l 'v*'
    git branch --contains HEAD ¦ git branch --merged ¦ git stash list ¦ git stash show -p stash@{0} ¦ git remote -v
    git worktree list ¦ git config --get user.name ¦ git config user.name ¦ git config --global --list ¦ git reflog -5
    git --no-pager -C pkg log ¦ GIT_PAGER=cat git log ¦ LC_ALL=C sort a ¦ git --version ¦ node --version ¦ node -v
    ls -la ¦ ls *.ts ¦ ls src/{a,b} ¦ cat "$HOME/x" ~/y ¦ head -n 20 a ¦ tail -20 a ¦ wc -l src/*.ts ¦ pwd ¦ which node
    grep -n x src/*.ts ¦ grep -rn "a\|b$" --include=*.ts . ¦ egrep 'a|b' a ¦ rg -n -g '!dist' -A3 foo src/*.ts
    rg --files ¦ rg foo "$HOME/x" ¦ rg -- -x ¦ tree -L 2 -I node_modules ¦ stat -c %s a ¦ file a ¦ du -sh * ¦ diff -u a b
    find . -name '*.ts' -not -path './node_modules/*' ¦ find . \( -name a -o -name b \) -mtime -1 -print0 | xargs -0 wc
    echo "exit: $?" ¦ echo === ¦ echo '$(rm a)' ¦ printf '%s\n' a ¦ printf '%d\n' 3 ¦ cut -d$'\t' -f1 a ¦ command -v rg
    sort -k2,2nr -t, a | uniq -c ¦ uniq -f 1 a ¦ nl -ba a | sed -n '10,20p' ¦ sed -n '/^a/,/^}/p;5q' a ¦ sed 's/[ab]/x/g' a
    sed -n -e 1p -e '$p' a ¦ sed -n '5{p;q}' a ¦ awk -F: '{print $1, $NF}' a ¦ awk 'NR>=10 && NR<=20' a ¦ tr a-z A-Z < a
    jq -r '.scripts.env' package.json ¦ jq --arg a b '.[$a]' env.json ¦ date +%F ¦ date -u ¦ test -f a ¦ [ -d a ] && ls a
    [[ -f a ]] || true ¦ if [ -f a ]; then cat a; else echo none; fi ¦ ls 2>&1 >/dev/null ¦ ls 2>/dev/null ¦ ls &>/dev/null
    (cd pkg && ls); { pwd; ls; } | wc ¦ ls # then; rm a ¦ ! grep -q a b ¦ cd ~ && ls ¦ cat <<< a ¦ time ls
  `)('runs unasked: %s', (command) => expect(reads(command)).toBe(true));

  test('may span lines', () => expect(reads('# Look first\nls \\\n  -l &&\n  pwd\n')).toBe(true));
});

describe('a command is refused', () => {
  const refused = (command) => expect(reads(command)).toBe(false);

  test.each(cases`
    rm a ¦ ./ls ¦ /bin/ls ¦ constructor ¦ ls; rm a ¦ ls | sh ¦ l* ¦ $SHELL ¦ command rm a ¦ xargs rm ¦ xargs sort
    node a.js ¦ node -v a.js ¦ python -v ¦ yarn --version ¦ cargo --version ¦ 'node -v'
  `)('for a program that is not known to read: %s', refused);

  test.each(cases`
    ls > a ¦ ls >> a ¦ ls 2> a ¦ ls &> a ¦ ls >& a ¦ ls >| a ¦ ls <> a ¦ > a ¦ (ls) > a ¦ ls >/dev/null.txt ¦ ls >&3
    cat < /dev/tcp/127.0.0.1/1 ¦ cat < "$HOME" ¦ ls {fd}>/dev/null ¦ ls >/dev/stdout
  `)('for a redirection that writes or connects: %s', refused);

  test.each(cases`
    ls & ¦ ls() { pwd; } ¦ for a in b; do ls; done ¦ while true; do ls; done ¦ PATH=. ls ¦ PATH=.; ls ¦ GIT_PAGER=sh git log
    echo $(ls) ¦ echo "$(ls)" ¦ cat <(ls) ¦ echo $((1)) ¦ echo $[1] ¦ ((1)) ¦ [[ a -eq 1 ]] ¦ [[ -f $(ls) ]] ¦ coproc ls
    LANG=$(ls) ls ¦ cat <<< $(ls) ¦ ls 'a ¦ ls && ¦ ls ) ¦ echo {$(ls),a} ¦ # ls
  `)('for syntax that is not modelled: %s', refused);

  test.each([
    '',
    'echo `ls`',
    'echo "`ls`"',
    'echo "$\\\n(ls)"',
    'ls\rpwd',
    'ls\0',
    'cat <<A\n$(ls)\nA',
    'ls # a \\\nrm a',
  ])('for text that hides its meaning: %j', refused);

  test.each(['HOME:=a', 'HOME@P', '!HOME', 'HOME[a]', '(e)HOME', ' ls; '])('for the expansion of {%s}', (inside) =>
    refused(`echo "$\{${inside}}"`),
  );

  test.each(cases`
    ls *(e:'rm a':) ¦ cat =(ls) ¦ echo $HOME[PATH=0] ¦ echo "$HOME[PATH=0]" ¦ echo $~HOME ¦ < a ¦ ls ~[a]
    { echo } always { rm a; } ¦ { echo a} always {rm a; } ¦ uniq a <->/dev/null ¦ uniq a 01>/dev/null ¦ sort ^a ¦ sort a#-ob
    printf %d PATH=0 ¦ test -t PATH=0 ¦ stat -A PATH a ¦ uniq a 2&>/dev/null ¦ time -p ls ¦ time time ls ¦ ls ''~
  `)('for what zsh would make of it: %s', refused);

  test.each(cases`
    git commit ¦ git ¦ git -c core.pager=a log ¦ git -p log ¦ git --git-dir=bare log ¦ git --exec-path=. log ¦ git log --help
    git diff --output=a ¦ git diff --outp a ¦ git log '--output'=a ¦ git show --ext-diff ¦ git log --format=%GK
    git grep -O a ¦ git grep -nOsh a ¦ git grep --open a ¦ git log --grep -- --output=a ¦ git stash list -- --output=a
    git branch a ¦ git branch -v a ¦ git branch -D a ¦ git branch --list --no-list a ¦ git branch --color a ¦ git tag a
    git tag -ld a ¦ git stash ¦ git stash pop ¦ git remote add a b ¦ git remote -v update ¦ git remote show origin
    git worktree prune ¦ git config a.b c ¦ git config a.b --get ¦ git config edit ¦ git config -e ¦ git reflog expire
    git symbolic-ref HEAD a ¦ git cat-file --filters a ¦ git shortlog --output=a ¦ git blame --output=a b
    find . -exec ls {} + ¦ find . -delete ¦ find . -fprint a ¦ rg --pre sh a ¦ rg --hostname-bin=a b ¦ rg -nz a
    sort -o a ¦ sort -ro a ¦ sort --out=a ¦ sort --compress-program=sh ¦ uniq a b ¦ uniq - b ¦ uniq a -c ¦ uniq -f 1 a b
    tree -o a ¦ tree -Lo 1 a ¦ tree -R -L 1 ¦ printf -v a b ¦ printf %n a ¦ test -v a ¦ [ -v a ] ¦ file -C ¦ file -z a
    sed -i p a ¦ sed p a -i ¦ sed -ni p a ¦ sed 'w a' ¦ sed 'p;w a' ¦ sed 1e ¦ sed s/a/b/e ¦ sed 's/a/b/ w a' ¦ sed -f a
    sed -e p -e 'w a' ¦ sed p -e 'w a' ¦ sed 's/[/]/p;/w a/' ¦ sed 's/[^]/]/;p;/w a' ¦ date -s now ¦ date 0101
    awk '{print > "a"}' ¦ awk 'BEGIN{system("ls")}' ¦ awk -f a ¦ grep --filter=a:sh b
  `)('for an option or operand that writes or executes: %s', refused);

  test.each(cases`
    sort * ¦ git diff * ¦ git diff ""* ¦ git diff [-]* ¦ sort -* ¦ sort "$PWD" ¦ sort a$PWD ¦ sort {-o,a} ¦ uniq a*
    find * ¦ rg a * ¦ sed p * ¦ sed p* a ¦ test * ¦ printf * ¦ git -C p* log ¦ git config a.* ¦ sort -k a* -- -o b
  `)('for a word that could expand to such an option or operand: %s', refused);

  test.each(cases`
    env ¦ printenv ¦ set ¦ export ¦ declare -p ¦ echo $API_KEY ¦ jq -n env ¦ jq -n '$ENV.A' ¦ cat /proc/self/environ
    cat /proc/*/environ ¦ cat < /proc/self/environ
  `)('for showing the environment: %s', refused);

  test('when it is nested too deeply to read', () => refused(`${'( '.repeat(4000)}ls${' )'.repeat(4000)}`));
});

describe('git', () => {
  test.each(cases`
    cd bare && git status ¦ cd bare/inner; git log ¦ git -C bare status ¦ git -C pkg -C ../bare log ¦ git -C link log
    cd link/.. && git log ¦ cd hollow && git log ¦ cd b* && git log ¦ cd - && git log ¦ cd pkg bare && git log
    cd missing || cd bare; git log ¦ ls | cd bare; git log ¦ { cd bare; }; git log ¦ ! cd bare || git log
    if cd bare; then git log; fi ¦ cd bare; cd ../missing; git log ¦ cd bare && timeout 5 git commit
  `)('does not run where it might obey a repository of ordinary files: %s', (command) => {
    expect(reads(command)).toBe(false);
    expect(onlyReads(command, { cwd, passes: () => true })).toBe(false);
  });

  test('does not run in a shell that already stands in such a repository', () =>
    expect(onlyReads('git status', { cwd: join(cwd, 'bare/inner') })).toBe(false));

  test.each(cases`
    cd pkg/deep && git status ¦ (cd bare && ls); git log ¦ cd bare && cd .. && git log ¦ cd bare || git log
  `)('runs where it finds the real repository: %s', (command) => expect(reads(command)).toBe(true));
});

describe('a part that the user has allowed', () => {
  function askedAbout(command) {
    const asked = [];
    const passed = onlyReads(command, { cwd, passes: (words) => asked.push(words) > 0 });
    return { passed, asked };
  }

  test.each(cases`
    npm test 2>&1 | tail -20 ¦ cd pkg && npm test ¦ cd pkg; 'npm' t"es"\t; git diff ¦ (cd ..; ls); npm test >/dev/null
  `)('is shown as its literal words, and passes: %s', (command) =>
    expect(askedAbout(command)).toEqual({ passed: true, asked: [['npm', 'test']] }),
  );

  test.each(cases`
    cd .. && npm test ¦ cd away && npm test ¦ cd && npm test ¦ cd ..; cd missing; npm test ¦ git -C .. commit
    NO_COLOR=1 npm test ¦ npm test * ¦ npm test "$HOME" ¦ npm test ~ ¦ npm test > a ¦ npm test $(ls) ¦ npm test &
  `)('is not even considered outside the folder, or with more than literal words: %s', (command) =>
    expect(askedAbout(command)).toEqual({ passed: false, asked: [] }),
  );

  test('does not carry the other parts', () =>
    expect(onlyReads('npm test; rm a', { cwd, passes: ([name]) => name === 'npm' })).toBe(false));

  test('cannot move later parts out of sight', () =>
    expect(askedAbout('pushd .. && npm test')).toEqual({ passed: false, asked: [['pushd', '..']] }));
});
