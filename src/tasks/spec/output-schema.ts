import { DispatchError, messageOf } from '../../core/errors.ts';

/** Gives what is wrong with a value, or nothing. */
type SchemaCheck = (value: unknown) => string | undefined;

/** Drafts 7, 2019-09 and 2020-12 are read. No `$ref` is fetched, and `format` is a note, not a rule. */
export async function compileSchema({ $schema, ...schema }: Record<string, unknown>): Promise<SchemaCheck> {
  const isOld = /draft-0|2019-09/.test(String($schema));
  const Validator = isOld ? (await import('ajv/dist/2019.js')).default : (await import('ajv/dist/2020.js')).default;
  const ajv = new Validator.default({ strict: false, allErrors: true, validateFormats: false, logger: false });
  try {
    const validate = ajv.compile({ ...schema, $async: false });
    return (value) =>
      validate(value) ? undefined : ajv.errorsText(validate.errors?.slice(0, 20), { dataVar: 'result' });
  } catch (error) {
    throw new DispatchError('invalid_input', `output_schema is no JSON Schema: ${messageOf(error)}`, 'Correct it.');
  }
}

/** The JSON in a model's reply: all of it, its last code block, or what stands between the outermost brackets. */
export function jsonIn(reply: string): { value: unknown } | undefined {
  const between = (open: string, close: string) => reply.slice(reply.indexOf(open), reply.lastIndexOf(close) + 1);
  const lastBlock = reply
    .split('```')
    .at(-2)
    ?.replace(/^json\b/i, '');
  const spans = [between('{', '}'), between('[', ']')].sort((a, b) => b.length - a.length);
  for (const candidate of [reply, lastBlock ?? '', ...spans]) {
    try {
      return { value: JSON.parse(candidate) };
    } catch {
      // The next candidate may be it.
    }
  }
  return undefined;
}
