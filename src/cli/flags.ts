import { type Command, InvalidArgumentError, Option } from 'commander';
import * as z from 'zod';
import { DispatchError } from '../core/errors.ts';

type Field = z.core.JSONSchema.JSONSchema;
type Values = Record<string, unknown>;

/** The field whose own fields become flags too. */
const FLATTENED = 'options';
/** Lists whose items hold no comma, so that one flag can give several. */
const COMMA_LISTS = ['tags', 'task_ids'];

/** Help for fields that a tool's schema leaves undescribed, since there every word costs a model tokens. */
const HELP: Readonly<Record<string, string>> = {
  task_id: "The task's id, or a unique start of it",
  task_ids: 'Task ids, or unique starts of them',
  agent: 'A name from dispatch models',
  model: "One of the agent's models",
  permission: 'What the worker may do',
  cwd: 'The directory to work in',
  title: 'A name for lists. Default: the first line of the prompt',
  tags: 'Labels to find the task by',
  tag: 'Only tasks with this tag',
  status: 'Only tasks with this status',
  cursor: 'Continue an earlier listing',
  timeout_seconds: 'Stop the worker after this long',
  idle_timeout_seconds: 'Stop a worker that prints nothing for this long',
  wait_seconds: 'Wait this long for the result',
  options: 'The finer settings, which also have flags, as one JSON object',
};

const SHORT: Readonly<Record<string, string>> = { quiet: '-q, ' };

const kebab = (name: string) => name.replaceAll('_', '-');

function fieldsOf({ properties = {} }: Field): Map<string, Field> {
  return new Map(Object.entries(properties).map(([name, field]) => [name, typeof field === 'object' ? field : {}]));
}

function parseValue(name: string, { type }: Field, text: string, earlier: unknown): unknown {
  if (type === 'array') {
    const items = COMMA_LISTS.includes(name) ? text.split(',').map((item) => item.trim()) : [text];
    return [...(Array.isArray(earlier) ? earlier : []), ...items];
  }
  if (type === 'number' || type === 'integer') {
    if (text.trim() && Number.isFinite(Number(text))) return Number(text);
    throw new InvalidArgumentError('It must be a number.');
  }
  if (type !== 'object') return text;
  try {
    return z.record(z.string(), z.unknown()).parse(JSON.parse(text));
  } catch {
    throw new InvalidArgumentError('It must be a JSON object.');
  }
}

function helpOf(name: string, field: Field): string {
  const values = field.enum && `(${field.enum.join(', ')})`;
  return [field.description ?? HELP[name], values, field.type === 'array' && '(repeatable)'].filter(Boolean).join(' ');
}

function optionOf(name: string, field: Field): Option {
  const flag = `--${kebab(name)}`;
  if (field.type === 'boolean') return new Option(`${SHORT[name] ?? ''}${flag}`, helpOf(name, field));
  const singular = field.type === 'array' && flag.endsWith('s') ? `${flag.slice(0, -1)}, ` : '';
  const value = field.type === 'object' ? 'json' : field.type === 'number' || field.type === 'integer' ? 'n' : 'text';
  return new Option(`${singular}${flag} <${value}>`, helpOf(name, field)).argParser((text, earlier) =>
    parseValue(name, field, text, earlier),
  );
}

/** The values that a field is limited to, whether it is the schema's own or a flattened one. */
export function choicesOf(schema: z.ZodObject, name: string): string[] {
  const fields = fieldsOf(z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' }));
  const field = fields.get(name) ?? fieldsOf(fields.get(FLATTENED) ?? {}).get(name);
  return (field?.enum ?? []).map(String);
}

/** On every level, so that they can stand anywhere and still be the value of another flag. */
export function addGlobalFlags(command: Command): Command {
  return command
    .option('--json', 'Print {"ok": true, "data": …} or {"ok": false, "error": …}')
    .option('--root <dir>', "Use this folder in place of the project's .dispatch")
    .option('--debug', "Log what dispatch does, to standard error and the runner's log");
}

/** Adds a flag for each field, and returns the reader of those that were given. */
function addOptions(command: Command, fields: Iterable<[string, Field]>): () => Values {
  const options = [...fields].map(([name, field]) => ({ name, option: optionOf(name, field) }));
  for (const { option } of options) command.addOption(option);
  return () => {
    const values = options.map(({ name, option }) => [name, command.getOptionValue(option.attributeName())]);
    return Object.fromEntries(values.filter(([, value]) => value !== undefined));
  };
}

/** Plain arguments go, in order, to the fields that no flag has set. */
function placeArguments(input: Values, words: string[], names: readonly string[], fields: Map<string, Field>): void {
  for (const name of names) {
    const field = fields.get(name) ?? {};
    const room = field.type === 'array' ? words.length : input[name] === undefined ? 1 : 0;
    for (const word of words.splice(0, room)) input[name] = parseValue(name, field, word, input[name]);
  }
  if (!words.length) return;
  const hint = 'Put text of several words in quotes, and give each value once: as an argument or as a flag.';
  throw new DispatchError('invalid_input', `The argument "${words[0]?.slice(0, 100)}" is one too many.`, hint);
}

/** Gives a command the flags and arguments of a schema. Returns the reader of the input, for after parsing. */
export function addFlags(command: Command, schema: z.ZodObject, positional: readonly string[] = []): () => Values {
  const described = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  const required = described.required ?? [];
  const fields = fieldsOf(described);
  const innerFields = [...fieldsOf(fields.get(FLATTENED) ?? {})].filter(([name]) => !fields.has(name));
  const [readOuter, readInner] = [addOptions(command, fields), addOptions(command, innerFields)];
  for (const name of positional) {
    const field = fields.get(name) ?? {};
    // Optional for commander, since the flag may stand in for it.
    command.argument(`[${kebab(name)}${field.type === 'array' ? '...' : ''}]`, helpOf(name, field));
  }
  command.allowExcessArguments(positional.length > 0);

  return () => {
    const [input, inner] = [readOuter(), readInner()];
    if (Object.keys(inner).length) input[FLATTENED] = Object.assign({}, input[FLATTENED], inner);
    placeArguments(input, [...command.args], positional, fields);
    const missing = required.find((name) => input[name] === undefined);
    if (!missing) return input;
    const hint = `Give it as ${positional.includes(missing) ? 'an argument or as ' : ''}--${kebab(missing)}.`;
    throw new DispatchError('invalid_input', `No ${missing.replaceAll('_', ' ')} was given.`, hint);
  };
}
