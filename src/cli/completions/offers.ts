import { Command } from 'commander';
import { agentNames } from '../../agents/registry.ts';
import { oneLine } from '../../core/text.ts';
import { resolveUserPath } from '../../system/paths.ts';
import { type Caller, callerConfig } from '../../tasks/caller.ts';
import { skillCatalogue } from '../../tasks/skills.ts';
import { listTasks } from '../../tasks/views/list.ts';
import type { CommandSpec, CommandTable } from '../command.ts';
import { addFlags, addGlobalFlags, choicesOf } from '../flags.ts';

type Offer = readonly [value: string, description?: string];

const MAX_TASKS = 50;
/** Names come from files, and a shell puts an offer on the command line as it is. */
const SAFE_WORD = /^[\w.:@/=-]+$/;

const describeTable = (table: CommandTable): Promise<Offer[]> =>
  Promise.all(Object.entries(table).map(async ([name, load]) => [name, (await load()).command.description] as const));

async function valuesOf(caller: Caller, spec: CommandSpec | undefined, field = ''): Promise<Offer[]> {
  if (['task_id', 'task_ids', 'after'].includes(field)) {
    const { tasks } = await listTasks(caller, { limit: MAX_TASKS });
    return tasks.map(({ task_id, status, title }) => [task_id, `${status}: ${title}`]);
  }
  if (field === 'agent' || field === 'fallback') {
    const config = callerConfig(caller);
    return [...new Set([...agentNames(config), ...Object.keys(config.aliases)])].map((name) => [name]);
  }
  if (field === 'skills')
    return (await skillCatalogue(caller)).skills.map(({ name, description }) => [name, description]);
  return spec ? choicesOf(spec.input, field).map((value) => [value]) : [];
}

function optionsOf(spec?: CommandSpec) {
  const parser = new Command();
  if (spec) addFlags(parser, spec.input, spec.positional);
  else parser.option('--version', 'Print the version');
  return parser.createHelp().visibleOptions(addGlobalFlags(parser));
}

/** Where the words before the cursor lead: the command, its plain arguments, and a flag that lacks its value. */
async function walk(commands: CommandTable, words: readonly string[]) {
  let [table, options, plain] = [commands, optionsOf(), 0];
  let spec: CommandSpec | undefined;
  let open: string | undefined;
  let root: string | undefined;
  for (const word of words) {
    const load = !plain && Object.hasOwn(table, word) ? table[word] : undefined;
    if (open) [root, open] = [open === 'root' ? word : root, undefined];
    else if (word.startsWith('-')) {
      const option = options.find(({ long, short }) => word === long || word === short);
      open = option?.required ? option.name().replaceAll('-', '_') : undefined;
    } else if (load) {
      spec = (await load()).command;
      [table, options] = [spec.subcommands ?? {}, optionsOf(spec)];
    } else if (spec || word !== 'help') plain++;
  }
  return { spec, table, options, plain, open, root };
}

async function candidates(
  given: Caller,
  commands: CommandTable,
  words: readonly string[],
  current: string,
): Promise<Offer[]> {
  const [, flag, value = ''] = /^(--[\w-]+)=(.*)$/.exec(current) ?? [];
  if (flag) {
    return (await candidates(given, commands, [...words, flag], value)).map(([word, about]) => [
      `${flag}=${word}`,
      about,
    ]);
  }
  const { spec, table, options, plain, open, root } = await walk(commands, words);
  const caller = root ? { ...given, root: resolveUserPath(given.cwd, root) } : given;
  if (open) return valuesOf(caller, spec, open);
  if (current.startsWith('-')) {
    return options.flatMap(({ short, long, description }) =>
      [short ?? [], long ?? []].flat().map((name) => [name, description] as const),
    );
  }
  const names = spec?.positional ?? [];
  const field = names[plain] ?? (names.at(-1) === 'task_ids' ? 'task_ids' : undefined);
  return [...(plain ? [] : await describeTable(table)), ...(await valuesOf(caller, spec, field))];
}

/** What may stand in place of `current`, after the words before it. */
export async function offersFor(
  caller: Caller,
  commands: CommandTable,
  words: readonly string[],
  current: string,
): Promise<Offer[]> {
  return (await candidates(caller, commands, words, current))
    .filter(([value]) => value.startsWith(current) && SAFE_WORD.test(value))
    .map(([value, description = '']) => [value, oneLine(description, 100)]);
}
