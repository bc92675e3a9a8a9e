import type { Argument } from './simple-commands.ts';

/** Whether a program only reads when it is given these arguments. */
type Rule = (args: readonly Argument[]) => boolean;
type Parsed = { options: string[]; operands: Argument[] };

const list = (text: string) => text.trim().split(/\s+/);
const each = (names: string, rule: Rule) => list(names).map((name): [string, Rule] => [name, rule]);
const is = (arg: Argument | undefined, pattern: RegExp) => arg?.exact === true && pattern.test(arg.text);
/** A glob or a variable with no known start can expand to an option, such as a file named `--output=x`. */
const mayBeOption = ({ text, exact }: Argument) => (exact ? /^-./s.test(text) : /^(?:-|$)/.test(text));

/** The options in one word, and whether the last one takes the next word as its value. */
function optionsIn({ text, exact }: Argument, known: ReadonlySet<string>) {
  if (text.startsWith('--')) {
    const [name = '', value] = text.split('=', 2);
    const valued = known.has(`${name}=`);
    if (!(valued || known.has(name)) || (!exact && value === undefined)) return undefined;
    return { names: [name], wantsValue: valued && value === undefined };
  }
  if (!exact) return undefined;
  if (/^-\d+$/.test(text) && known.has('-NUMBER')) return { names: [], wantsValue: false };
  const names = [...text.slice(1)].map((letter) => `-${letter}`);
  for (const [at, name] of names.entries()) {
    const valued = known.has(`${name}=`);
    if (valued || known.has(`${name}?`)) {
      return { names: names.slice(0, at + 1), wantsValue: valued && at === names.length - 1 };
    }
    if (!known.has(name)) return undefined;
  }
  return { names, wantsValue: false };
}

/**
 * A rule for a program that reads options as getopt does. Any option not in `allowed` fails, abbreviations included.
 * There, `-n=` takes a value, `-U?` takes one only in the same word, and `--` lets any word follow a `--`.
 */
function withOptions(allowed: string, accepts: (parsed: Parsed) => boolean = () => true): Rule {
  const known = new Set(list(allowed));
  return (args) => {
    const parsed: Parsed = { options: [], operands: [] };
    const rest = [...args];
    for (let arg = rest.shift(); arg; arg = rest.shift()) {
      if (!mayBeOption(arg)) parsed.operands.push(arg);
      else if (is(arg, /^--$/) && known.has('--')) parsed.operands.push(...rest.splice(0));
      else {
        const found = optionsIn(arg, known);
        if (!found) return false;
        parsed.options.push(...found.names);
        const value = found.wantsValue ? rest.shift() : undefined;
        // A value may not look like an option, in case some version of the program takes no value there.
        if (value && (!value.exact || (mayBeOption(value) && arg.text !== '-e'))) return false;
      }
    }
    return accepts(parsed);
  };
}

/** A rule for a program with its own way to read options: wherever a word could be an option, it must be a listed one. */
const withWords =
  (allowed: RegExp): Rule =>
  (args) =>
    args.every((arg) => !mayBeOption(arg) || is(arg, allowed));

const oneOf = (alternatives: string) => new RegExp(`^(?:${list(alternatives).join('|')})$`);

function afterLeading(args: readonly Argument[], pattern: RegExp): readonly Argument[] {
  const at = args.findIndex((arg) => !is(arg, pattern));
  return at < 0 ? [] : args.slice(at);
}

const GIT_DIFF = `-p -u -s -z -w -b -a -R -W -r -U? -M? -C? -B? -S= -G= --patch --no-patch --raw --stat --numstat
  --shortstat --dirstat --summary --compact-summary --name-only --name-status --unified --color --no-color --color-words
  --color-moved --word-diff --word-diff-regex= --check --cached --staged --merge-base --no-index --quiet --exit-code
  --diff-filter= --find-renames --find-copies --no-renames --ignore-all-space --ignore-space-change --ignore-blank-lines
  --ignore-space-at-eol --ignore-cr-at-eol --ignore-submodules --function-context --minimal --patience --histogram
  --relative --no-prefix --no-ext-diff --no-textconv --binary --full-index --abbrev --stat-width= --pickaxe-regex`;
const GIT_REVISIONS = `-NUMBER -n= -i -E -F -g --max-count= --skip= --since= --after= --until= --before= --author=
  --committer= --grep= --all-match --invert-grep --regexp-ignore-case --all --branches --tags --remotes --not --merges
  --no-merges --first-parent --reverse --topo-order --date-order --ancestry-path --full-history --left-right
  --cherry-pick --no-walk --parents --max-parents --oneline --pretty --format --date= --abbrev-commit --graph`;
const GIT_LOG = `${GIT_DIFF} ${GIT_REVISIONS} -m -c -L= --cc --follow --decorate --no-decorate --source --no-notes
  --simplify-by-decoration --relative-date`;
const GIT_REFS = `-i --sort= --format= --contains= --no-contains= --merged= --no-merged= --points-at= --color --no-color`;

/** `git branch` and `git tag` create the ref that an operand names, unless they are told to list. */
const listsRefs = ({ options, operands }: Parsed) =>
  !operands.length || options.includes('--list') || options.includes('-l');
const hasNoOperands = ({ operands }: Parsed) => !operands.length;
const verb =
  (pattern: RegExp, rule: Rule): Rule =>
  ([first, ...rest]) =>
    is(first, pattern) && rule(rest);
const anyOf =
  (...rules: Rule[]): Rule =>
  (args) =>
    rules.some((rule) => rule(args));

const CONFIG_FILTERS = /^--(?:global|local|system|worktree|show-origin|show-scope|name-only|bool|int|null)$/;

/** Git takes an option after the key for a value, so `git config user.name --get` writes. */
const gitConfig: Rule = (args) => {
  const [first, ...rest] = afterLeading(args, CONFIG_FILTERS);
  if (is(first, /^(?:-l|--list|list|get|--get|--get-all|--get-regexp)$/)) return withWords(CONFIG_FILTERS)(rest);
  return is(first, /^\w[\w-]*\./) && !rest.length;
};

const GIT = new Map<string, Rule>([
  ...each('log show', withOptions(`-- ${GIT_LOG}`)),
  ...Object.entries({
    status: withOptions(`-- -s -b -v -z -u? --short --branch --long --verbose --porcelain --untracked-files --ignored
      --ignore-submodules --show-stash --ahead-behind --no-ahead-behind --renames --no-renames`),
    diff: withOptions(`-- ${GIT_DIFF}`),
    'diff-tree': withOptions(`-- ${GIT_DIFF} --no-commit-id --root`),
    'rev-list': withOptions(`-- ${GIT_REVISIONS} --count --objects`),
    shortlog: withWords(
      oneOf(
        `-[sne]+ -\\d+ -- --(?:summary|numbered|email|all|no-merges) --(?:since|until|after|before|author)(?:=.*)?`,
      ),
    ),
    blame: withWords(
      oneOf(`-[blstpenfwMC]+ -L.* -- --(?:porcelain|line-porcelain|show-email|root) --(?:date|since|abbrev)=.*`),
    ),
    grep: withOptions(`-- -NUMBER -n -i -I -w -v -l -L -c -h -H -E -F -G -P -o -q -z -p -W -a -r -e= -A= -B= -C= -m=
      --line-number --ignore-case --word-regexp --invert-match --files-with-matches --files-without-match --name-only
      --count --extended-regexp --fixed-strings --perl-regexp --only-matching --quiet --cached --untracked --no-index
      --and --or --not --all-match --heading --break --full-name --color --no-color --context= --max-count= --max-depth=`),
    'ls-files': withOptions(`-- -c -d -m -o -i -s -u -t -v -z -x= --cached --deleted --modified --others --ignored
      --stage --unmerged --directory --exclude= --exclude-standard --error-unmatch --full-name --eol`),
    'ls-tree': withOptions('-- -r -d -t -l -z --long --name-only --name-status --full-name --full-tree --abbrev'),
    'rev-parse': withOptions(`-q --quiet --verify --short --abbrev-ref --symbolic --symbolic-full-name --show-toplevel
      --show-prefix --show-cdup --git-dir --git-common-dir --absolute-git-dir --git-path= --path-format
      --is-inside-work-tree --is-inside-git-dir --is-bare-repository --is-shallow-repository --all --branches --tags`),
    'merge-base': withOptions('-a --all --is-ancestor --fork-point --octopus --independent'),
    'cat-file': withOptions('-p -t -s -e --batch --batch-check'),
    describe: withOptions(`--tags --all --always --long --dirty --abbrev --contains --exact-match --first-parent
      --match= --exclude=`),
    'check-ignore': withOptions('-- -v -q -n --verbose --quiet --non-matching --no-index'),
    'show-ref': withOptions('-d -s -q --head --heads --tags --verify --hash --abbrev --quiet'),
    'for-each-ref': withOptions(`${GIT_REFS} --count=`),
    'count-objects': withOptions('-v -H'),
    'symbolic-ref': withOptions('-q --short', ({ operands }) => operands.length === 1 && is(operands[0], /./)),
    branch: withOptions(`${GIT_REFS} -l -a -r -v --list --all --remotes --verbose --show-current`, listsRefs),
    tag: withOptions(`${GIT_REFS} -l -n? --list`, listsRefs),
    // `git stash` drops a `--` before it hands the other words to `git log`, so `--` is not allowed here.
    stash: verb(/^(?:list|show)$/, withOptions(GIT_LOG)),
    reflog: anyOf(withOptions(GIT_LOG, hasNoOperands), verb(/^show$/, withOptions(GIT_LOG))),
    // `git remote show` is absent because it contacts the remote.
    remote: anyOf(withOptions('-v --verbose', hasNoOperands), verb(/^get-url$/, withOptions('--push --all'))),
    worktree: verb(/^list$/, withOptions('-v -z --verbose --porcelain')),
    config: gitConfig,
    version: withOptions('--build-options'),
  }),
]);

/** Splits git's arguments into the folders of its leading `-C` options, and the rest from the subcommand on. */
export function splitGit(args: readonly Argument[]): { targets: Argument[]; rest: readonly Argument[] } {
  const rest = afterLeading(args, /^(?:-P|--no-pager|--no-optional-locks|--literal-pathspecs)$/);
  const [first, target, ...others] = rest;
  if (!target || !is(first, /^-C$/)) return { targets: [], rest };
  const later = splitGit(others);
  return { targets: [target, ...later.targets], rest: later.rest };
}

const git: Rule = (args) => {
  const [name, ...rest] = splitGit(args).rest;
  // A format that shows a signature starts gpg.
  if (!name?.exact || rest.some(({ text }) => /%[-+ ]?G|%\(\*?signature/.test(text))) return false;
  return GIT.get(name.text)?.(rest) ?? false;
};

/** Versions of sed disagree on whether a delimiter inside brackets ends a pattern, so brackets may hold none. */
const sedPattern = (end: string) =>
  String.raw`(?:\\.|\[(?!\^?\])(?:\[:[a-z]+:\]|\\[a-z]|[^\][\\\n${end}])+\]|[^\\[\n${end}])*`;
const SED_ADDRESS = String.raw`(?:\d+(?:~\d+)?|\+\d+|\$|/${sedPattern('/')}/I?)`;
const SED_SUBSTITUTION = [...'/|#@']
  .map((end) => String.raw`s[${end}]${sedPattern(end)}[${end}](?:\\.|[^\\\n${end}])*[${end}][gpiI\d]*`)
  .join('|');
/** One sed command that only prints. Absent are `w`, `e`, and the flags `w` and `e` of a substitution. */
const SED_COMMAND = new RegExp(
  String.raw`(?:${SED_ADDRESS}(?:, *${SED_ADDRESS})? *)?(?:! *)?(?:\{|(?:[pdqlnN=}]|${SED_SUBSTITUTION})(?= *(?:[;}\n]|$)))[ ;\n]*`,
  'gy',
);
const SED_FLAGS = /^(?:-[nErsuz]+|--quiet|--silent|--regexp-extended)$/;
const isPrintingScript = (script: Argument | undefined) =>
  script?.exact === true && script.text.trim().replace(SED_COMMAND, '') === '';

const sed: Rule = (args) => {
  const isScriptOption = (arg: Argument | undefined) => is(arg, /^-[nEr]*e$/);
  const [first, ...rest] = afterLeading(args, SED_FLAGS);
  if (!isScriptOption(first)) return isPrintingScript(first) && withWords(SED_FLAGS)(rest);
  const [script, ...others] = rest;
  return isPrintingScript(script) && (isScriptOption(others[0]) ? sed(others) : withWords(SED_FLAGS)(others));
};

/** An awk program that picks lines by number and prints fields. In the action, `>` and `|` would write and execute. */
const AWK_PROGRAM = /^(?:F?NR|NF|[\d\s$<>=!,]|&&|\|\|)*(?:\{\s*print(?:F?NR|NF|[\d\s$,]|"[\w :,-]*")*\}\s*)?$/;

const awk: Rule = (args) => {
  const [program, ...files] = is(args[0], /^-F$/) && args[1]?.exact ? args.slice(2) : afterLeading(args, /^-F./s);
  // gawk opens a connection for a file under /inet.
  return is(program, AWK_PROGRAM) && files.every((file) => !mayBeOption(file) && is(file, /^(?!\/inet)/));
};

/** `%n` assigns a variable, and zsh evaluates the operand of a numeric format as arithmetic, which can assign too. */
const printf: Rule = (args) => {
  const [format, ...values] = is(args[0], /^--$/) ? args.slice(1) : args;
  if (is(format, /^(?!-[^-])(?:[^%\\]|\\[ntr\\"]|%%|%-?[\d.]*s)*$/)) return true;
  return is(format, /^(?!-)(?:[^%\\]|\\[nt]|%-?[\d.]*[sd])*$/) && values.every((value) => is(value, /^\d+$/));
};

const uniqOptions = withOptions('-c -d -u -i -D -f= -s= -w= --count --repeated --unique --ignore-case', (parsed) =>
  parsed.operands.every((operand, at) => at === 0 && operand.exact),
);
/** The second operand of uniq is its output, and on macOS every word after the first operand is an operand. */
const uniq: Rule = (args) =>
  uniqOptions(args) && args.slice(0, -1).every((arg, at) => mayBeOption(arg) || is(args[at - 1], /^-[cduiD]*[fsw]$/));

const JQ_FLAGS = oneOf(`-[rjcnesSRaCM]+
  --(?:raw-output|compact-output|null-input|exit-status|slurp|sort-keys|raw-input|tab)`);

/** A jq filter reaches the environment through `env` and `$ENV`, and a module could hide either. */
const jq: Rule = (args) => {
  const [filter, ...rest] = afterLeading(args, JQ_FLAGS);
  if (is(filter, /^--arg(?:json)?$/)) return rest.slice(0, 2).every((arg) => is(arg, /^(?!-)/)) && jq(rest.slice(2));
  return is(filter, /^(?!-|.*(?<![.\w])(?:env|ENV|import|include)\b)/s) && withWords(JQ_FLAGS)(rest);
};

/** Programs that no argument makes write or execute. */
const ALWAYS_READING = `ls cat head tail wc grep egrep fgrep pwd echo which du df diff cmp comm cut tr nl tac rev paste
  fold column od seq basename dirname realpath readlink true false uname whoami id nproc sha1sum sha256sum md5sum`;

/** Some systems install ugrep as grep, and these options of ugrep run a program or write a file. */
const grep: Rule = (args) => !args.some(({ text }) => /^--(?:filter|pager|view|save-config|config|query)/.test(text));

/** The words that xargs appends are unknown, so its program must be safe with any. */
const xargs: Rule = (args) => {
  const rest = afterLeading(args, /^(?:-[0r]+|-n\d+)$/);
  if (is(rest[0], /^-n$/) && is(rest[1], /^\d+$/)) return xargs(rest.slice(2));
  return list(ALWAYS_READING).includes(rest[0]?.text ?? '') && wordsOnlyRead(rest);
};

const PROGRAMS = new Map<string, Rule>([
  ...each(`${ALWAYS_READING} cd type sleep :`, () => true),
  ...each('grep egrep fgrep', grep),
  // Absent are `-v` and `-t`, whose operands a shell evaluates.
  ...each('test [', withWords(/^-(?:[adefhLnorsSwxz]|nt|ot|ef)$/)),
  ...Object.entries({ git, sed, awk, printf, uniq, jq, xargs }),
  ...Object.entries({
    command: verb(/^-[vV]$/, () => true),
    find: withWords(
      oneOf(`-[HLPE] -\\d+[a-zA-Z]? -i?(?:name|path|wholename|regex|lname) -(?:regextype|x?type|size|empty|user|group)
        -(?:maxdepth|mindepth|depth|xdev|mount|follow|prune|quit|perm|links|readable|writable|executable)
        -[acm](?:time|min) -newer(?:[acm][acmt])? -(?:a|and|o|or|not|true|false|print|print0|printf|ls)`),
    ),
    tree: withWords(
      oneOf(
        `-[adfFilpshugDCnrtvxJLIP]+\\d* --(?:dirsfirst|noreport|gitignore|prune|du) --(?:charset|filelimit)(?:=.*)?`,
      ),
    ),
    file: withWords(oneOf('-[bihILk]+ --(?:brief|mime|mime-type|mime-encoding|dereference)')),
    // The stat that zsh can load as a builtin assigns a variable for `-A` and `-H`.
    stat: withOptions('-L -t -x -f? -c= --format= --printf= --dereference --terse'),
    rg: withOptions(`-- -n -N -i -s -S -w -x -v -l -c -o -F -P -U -H -I -L -u -a -q -p -b -0 -. -e= -f= -g= -t= -T= -A=
      -B= -C= -m= -M= -r= -d= -j= --line-number --no-line-number --ignore-case --smart-case --case-sensitive
      --word-regexp --line-regexp --invert-match --files --files-with-matches --files-without-match --count
      --count-matches --only-matching --fixed-strings --pcre2 --multiline --multiline-dotall --with-filename
      --no-filename --heading --no-heading --hidden --follow --no-ignore --no-ignore-vcs --no-messages --no-config
      --text --quiet --json --vimgrep --column --stats --trim --null --pretty --passthru --type-list
      --max-columns-preview --regexp= --glob= --iglob= --type= --type-not= --type-add= --context= --after-context=
      --before-context= --max-count= --max-columns= --max-depth= --max-filesize= --replace= --sort= --sortr= --color=`),
    sort: withOptions(`-- -n -r -u -h -f -g -b -d -s -z -c -M -V -k= -t= --numeric-sort --reverse --unique --stable
      --human-numeric-sort --ignore-case --version-sort --key= --field-separator=`),
    // An operand that is not a format sets the clock.
    date: withOptions('-u -R -I? -d= -r= --utc --iso-8601 --rfc-3339= --date=', ({ operands }) =>
      operands.every(({ text }) => text.startsWith('+')),
    ),
  }),
]);

/** Absent are yarn, pnpm, cargo, rustc and go, for which a file in the project chooses the program that answers. */
const VERSION =
  /^(?:(?:node|npm|python3?|ruby|perl|java|git|rg|jq|make|gcc|clang|tsc|bash|zsh) --version|(?:node|npm|ruby) -v|python3? -V|java -version)$/;

/** Whether a program, named without a path, only reads when it is given these arguments. */
export function wordsOnlyRead(words: readonly Argument[]): boolean {
  const [name, ...args] = words;
  if (!name?.exact || args.some(({ text, exact }) => (exact ? /proc\/.*environ/ : /^\/+proc\//).test(text)))
    return false;
  if (args.length === 1 && args[0]?.exact && VERSION.test(`${name.text} ${args[0].text}`)) return true;
  return PROGRAMS.get(name.text)?.(args) ?? false;
}
