import { Command, CommanderError } from 'commander';
import { DispatchError } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { didYouMean } from '../core/text.ts';
import { debug, exitOnUncaughtError, reportError } from '../system/log.ts';
import { packageVersion } from '../system/package.ts';
import { resolveUserPath } from '../system/paths.ts';
import type { CommandTable, Outcome } from './command.ts';
import { COMMANDS } from './commands.ts';
import { errorExitCode } from './exit-codes.ts';
import { addFlags, addGlobalFlags } from './flags.ts';
import { endQuietlyOnClosedPipe, note, noteError, print, printJson } from './terminal.ts';

const FIRST_STEPS = [
  'dispatch doctor                          # which agents are ready',
  'dispatch run "fix the failing test"      # hand over a task, and watch',
  'git diff | dispatch run "review this"',
  'dispatch chat                            # hold a conversation',
  'dispatch list --watch',
  'dispatch help run                        # the flags of one command',
];

const examplesText = (lines: readonly string[]) => `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;

/** Commander takes a mistyped subcommand for an argument of its parent. */
function refuseUnknownSubcommand({ args: [word], commands }: Command): void {
  if (word === undefined) return;
  const names = commands.map((command) => command.name());
  const message = `unknown command '${word.slice(0, 100)}'.${didYouMean(word, names)}`;
  throw new DispatchError('invalid_input', message, `Use one of: ${names.join(', ')}.`);
}

function show({ data, text, notes = [], exitCode = 0 }: Outcome, json: boolean): void {
  process.exitCode = exitCode;
  if (json) {
    printJson({ ok: true, data });
    return;
  }
  if (text) print(text);
  for (const line of notes) note(line);
}

async function addCommand(parent: Command, name: string, load: CommandTable[string]): Promise<void> {
  const { command: spec } = await load();
  const command = parent.command(name).description(spec.description);
  const readInput = addFlags(command, spec.input, spec.positional);
  const takesOnlySubcommands = spec.subcommands && !spec.positional?.length;
  if (takesOnlySubcommands) command.allowExcessArguments();
  if (spec.examples) command.addHelpText('after', examplesText(spec.examples));
  addGlobalFlags(command).action(async () => {
    if (takesOnlySubcommands) refuseUnknownSubcommand(command);
    const {
      json = false,
      root,
      ...flags
    } = command.optsWithGlobals<{ json?: boolean; root?: string; debug?: boolean }>();
    // A variable, so that the runners and hooks of this command inherit it.
    if (flags.debug) process.env.DISPATCH_DEBUG = '1';
    debug('command', `${name}, version ${packageVersion()} on Node ${process.version}, in ${process.cwd()}`);
    const caller = { cwd: process.cwd(), env: process.env, root: root ? resolveUserPath('.', root) : undefined };
    const outcome = await spec.run(parseInput(spec.input, readInput()), { caller, json, commands: COMMANDS });
    if (outcome) show(outcome, json);
  });
  for (const entry of Object.entries(spec.subcommands ?? {})) await addCommand(command, ...entry);
}

/** The one command that the arguments call. Help and a mistyped name need them all. */
function neededCommands(argv: readonly string[]) {
  const name = argv.find(
    (word, at) => word !== '--json' && word !== '--debug' && !word.startsWith('--root') && argv[at - 1] !== '--root',
  );
  const all = Object.entries(COMMANDS);
  const called = all.filter(([known]) => known === name);
  return called.length ? called : all;
}

function usageError({ code, message }: CommanderError): DispatchError {
  const cause = code === 'commander.help' ? 'No command was given.' : message.replace(/^error: /, '');
  return new DispatchError('invalid_input', cause.replaceAll('\n', ' '), 'Add --help to see the usage.');
}

function showFailure(thrown: unknown, json: boolean): void {
  const error = reportError(thrown instanceof CommanderError ? usageError(thrown) : thrown);
  process.exitCode = errorExitCode(error.code);
  if (json) printJson({ ok: false, error });
  else noteError(error);
}

export async function runProgram(argv: readonly string[]): Promise<void> {
  endQuietlyOnClosedPipe();
  exitOnUncaughtError();
  // A usage error stops the parser, perhaps before it has seen the flag.
  const json = argv.slice(0, argv.includes('--') ? argv.indexOf('--') : undefined).includes('--json');
  try {
    const program = addGlobalFlags(new Command('dispatch'))
      .description('Hand work to coding agents as durable tasks')
      .version(packageVersion())
      .addHelpText('after', examplesText(FIRST_STEPS))
      .enablePositionalOptions()
      .exitOverride()
      .configureOutput({ outputError() {}, writeErr: json ? () => {} : note });
    for (const entry of neededCommands(argv)) await addCommand(program, ...entry);
    await program.parseAsync(argv, { from: 'user' });
  } catch (error) {
    // Commander ends --help and --version by throwing too.
    if (!(error instanceof CommanderError && error.exitCode === 0)) showFailure(error, json);
  }
}
