import { isAbsolute, resolve } from 'node:path';
import { type Command, type CompoundList, parse, type Redirection, type SyntaxNode, type Word } from 'unbash';
import { realTarget } from '../system/paths.ts';

/** A word as its program receives it. */
export interface Argument {
  /** The value where `exact`. Otherwise the text, often empty, with which every word of the expansion starts. */
  text: string;
  exact: boolean;
}

/** Every folder in which a command might run. `undefined` stands for a folder that cannot be told. */
export type Folders = readonly (string | undefined)[];

/** One program with its arguments, and no redirection that writes. */
export interface SimpleCommand {
  words: Argument[];
  /** The variables set in front of the program, each as `NAME=value` was typed. */
  assignments: string[];
  folders: Folders;
}

/** Where the shell may stand after a command, by the command's exit status. */
type Outcome = { passed: Folders; failed: Folders };

/** Thrown at syntax whose effect is not modelled, and caught before it leaves this file. */
class Unmodelled extends Error {}

function refuse(): never {
  throw new Unmodelled();
}

const MAX_LENGTH = 20_000;
/** Each `cd` that may fail doubles the possible folders. */
const MAX_FOLDERS = 32;
/** Shells and parsers disagree on control characters, on line continuations inside a token, and on zsh's `<1-9>` glob. */
const AMBIGUOUS = /(?![\t\n])\p{Cc}|[^ \t]\\\n|<\d*-\d*>/u;

/** Variables that hold no secret. A bare name must not be followed by `[` or `:`, which zsh evaluates. */
const NAMES = 'HOME|PWD|PATH|USER|SHELL|TMPDIR|LANG|CI|NODE_ENV|VIRTUAL_ENV';
const VARIABLE = String.raw`\$(?:\{(?:${NAMES})\}|(?:(?:${NAMES})(?!\w)|\?)(?![[:\P{ASCII}]))`;

/** The pieces of a word that bash and zsh read alike. A word with any other piece is refused. */
const UNQUOTED = new RegExp(
  [
    "'(?<single>[^']*)'",
    String.raw`"(?<double>(?:[^"\\]|\\[^\n])*)"`,
    String.raw`\$'(?<escapes>(?:[^'\\]|\\[tnr])*)'`,
    String.raw`\\(?<escaped>[^\n])`,
    `(?<variable>${VARIABLE})`,
    // Braces must pair up within the word: zsh ends a group at a stray `}`, and runs the `always` block after it.
    String.raw`(?<pattern>[*?[^#]|\{[\w.,/*+-]*\})`,
    String.raw`(?<plain>@\{[\w-]+\}|\$$|[^\s'"\\$\x60;&|<>(){}])`,
  ].join('|'),
  'guy',
);
const IN_DOUBLE_QUOTES = new RegExp(
  String.raw`\\(?<escaped>["\\$\x60])|(?<variable>${VARIABLE})|(?<plain>\$(?=$|[ |)/\\])|[^$\x60])`,
  'guy',
);
const ESCAPES: Record<string, string> = { '\\t': '\t', '\\n': '\n', '\\r': '\r' };

function piecesOf(text: string, grammar: RegExp): Partial<Record<string, string>>[] {
  const matches = [...text.matchAll(grammar)];
  if (matches.map(([piece]) => piece).join('') !== text) refuse();
  return matches.map(({ groups }) => groups ?? {});
}

/** Reads a word from its source text, because the parser knows only bash and takes zsh's expansions for plain text. */
function argumentOf({ text: source }: Word): Argument {
  if (source === '[') return { text: source, exact: true };
  // `~name` and `~[name]` can run a zsh function, and zsh also expands a `~` or `=` that follows empty quotes.
  if (/^~(?!\/|$)|^(?:\$?''|"")+[~=]/.test(source)) refuse();
  // A home folder, and the program that zsh looks up for `=name`, are absolute paths.
  const isPath = /^(?:~|=+[^=]|"\$(?:HOME|PWD)\/)/.test(source);
  const word = { text: isPath ? '/' : '', exact: !isPath };
  const add = (text = '') => {
    if (word.exact) word.text += text;
  };
  for (const piece of piecesOf(source, UNQUOTED)) {
    if (piece.variable || piece.pattern) word.exact = false;
    // An unquoted variable splits into more words, and zsh's extended `a#` matches no `a` at all.
    if (piece.variable || piece.pattern === '#') word.text = '';
    add(
      piece.single ?? piece.escaped ?? piece.plain ?? piece.escapes?.replace(/\\./g, (pair) => ESCAPES[pair] ?? pair),
    );
    for (const inner of piecesOf(piece.double ?? '', IN_DOUBLE_QUOTES)) {
      if (inner.variable) word.exact = false;
      add(inner.escaped ?? inner.plain);
    }
  }
  return word;
}

function isHarmless(redirection: Redirection): boolean {
  if (redirection.type === 'HereDoc' || !redirection.target) return false;
  const { descriptor, operator } = redirection;
  // `{name}>` assigns a variable, and zsh takes a number of two digits for an argument.
  if (descriptor && (descriptor.type !== 'FileDescriptor' || descriptor.value > 2)) return false;
  if (descriptor && (descriptor.end - descriptor.pos > 1 || operator.startsWith('&'))) return false;
  const { text, exact } = argumentOf(redirection.target);
  if (operator === '<<<') return true;
  if (!exact) return false;
  // For /dev/tcp and /dev/udp bash opens a connection, and /proc holds the environment.
  if (operator === '<') return text === '/dev/null' || !/(?:^|\/)(?:dev|proc)\//.test(text);
  return text === '/dev/null' ? operator !== '<&' : operator === '>&' && /^[12]$/.test(text);
}

function union(...all: Folders[]): Folders {
  const folders = [...new Set(all.flat())];
  return folders.length > MAX_FOLDERS ? [undefined] : folders;
}

const either = ({ passed, failed }: Outcome) => union(passed, failed);
const anyStatus = (folders: Folders): Outcome => ({ passed: folders, failed: folders });

/** Where a change of folder may lead. `link/..` has two readings: by the text of the path, and through the link. */
export function foldersAfter(folders: Folders, target: Argument | undefined): Folders {
  // `-`, `-P` and `+1` name no folder, and the shells may expand a `~` inside a word.
  if (!target?.exact || /^$|^[-+]|~/.test(target.text)) return [undefined];
  const { text } = target;
  if (isAbsolute(text)) return union([resolve(text), realTarget(text)]);
  return union(...folders.map((from) => (from ? [resolve(from, text), realTarget(`${from}/${text}`)] : [undefined])));
}

function visitCommand(node: Command, folders: Folders, found: SimpleCommand[]): Outcome {
  // Without a program, an assignment outlives the command, and zsh runs a pager for a lone redirection.
  if (!node.name || !node.redirects.every(isHarmless)) refuse();
  const words = [node.name, ...node.args].map((word) => (word.type === 'Word' ? argumentOf(word) : refuse()));
  const assignments = node.prefix.flatMap((item) => (item.type === 'Assignment' ? [item.text] : []));
  found.push({ words, assignments, folders });
  const [name = '', second = ''] = words.map(({ text }) => text);
  if (name === 'cd') return { passed: foldersAfter(folders, words.length > 2 ? undefined : words[1]), failed: folders };
  const moves = /^(?:cd|chdir|pushd|popd|eval)$/.test(/^(?:builtin|command)$/.test(name) ? second : name);
  return anyStatus(moves ? [undefined] : folders);
}

function visit(node: SyntaxNode, folders: Folders, found: SimpleCommand[]): Outcome {
  switch (node.type) {
    case 'Command':
      return visitCommand(node, folders, found);
    case 'Script':
    case 'CompoundList':
      return node.commands.reduce((last, next) => visit(next, either(last), found), anyStatus(folders));
    case 'Statement':
      return node.background ? refuse() : visit(node.command, folders, found);
    case 'AndOr':
      return node.commands.reduce((last, command, at): Outcome => {
        const operator = node.operators[at - 1];
        const next = visit(command, operator === '||' ? last.failed : last.passed, found);
        if (operator === '&&') return { passed: next.passed, failed: union(last.failed, next.failed) };
        return operator === '||' ? { passed: union(last.passed, next.passed), failed: next.failed } : next;
      }, anyStatus(folders));
    case 'Pipeline':
      // After `time`, zsh takes an option or a second `time` for the name of a program.
      if (node.prefixes.length > 1) refuse();
      if (node.prefixes.some((prefix) => prefix.type === 'Time' && (prefix.posix || prefix.endOfOptions))) refuse();
      // A `cd` at the end of a pipeline moves zsh but not bash.
      return anyStatus(union(folders, ...node.commands.map((command) => either(visit(command, folders, found)))));
    case 'Subshell':
      visit(node.body, folders, found);
      return anyStatus(folders);
    case 'BraceGroup':
      return visit(node.body, folders, found);
    case 'Redirected':
      if (!node.redirects.every(isHarmless)) refuse();
      return anyStatus(union(folders, either(visit(node.command, folders, found))));
    case 'If': {
      const lists: CompoundList[] = [node, ...node.elif].flatMap((branch) => [branch.clause, branch.then]);
      if (node.else) lists.push(node.else);
      return anyStatus(lists.reduce((before, list) => union(before, either(visit(list, before, found))), folders));
    }
    case 'TestCommand':
      // Other operators of `[[ ]]` evaluate their operands as arithmetic.
      if (node.expression.type !== 'TestUnary' || !/^-[defLnrswxz]$/.test(node.expression.operator)) refuse();
      argumentOf(node.expression.operand);
      return anyStatus(folders);
    default:
      return refuse();
  }
}

/**
 * The simple commands of a command line that starts in `cwd`. Gives nothing where the shell itself could do more than
 * start those commands: write through a redirection, substitute, assign, loop or leave a job behind.
 */
export function simpleCommands(command: string, cwd: string): SimpleCommand[] | undefined {
  if (command.length > MAX_LENGTH || AMBIGUOUS.test(command)) return undefined;
  const found: SimpleCommand[] = [];
  try {
    const script = parse(command);
    visit(script, [resolve(cwd)], found);
    return script.errors?.length || !script.commands.length ? undefined : found;
  } catch (error) {
    // A RangeError is a stack overflow from deep nesting.
    if (error instanceof Unmodelled || error instanceof RangeError) return undefined;
    throw error;
  }
}
