import { DispatchError } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';
import { readTaskFile, writeTaskFile } from '../../store/task-files.ts';
import { renderPrompt } from '../../system/prompts.ts';
import type { Check } from './check.ts';

/** Holds the reply to the task's `output_schema`, and saves the value of one that fits. */
export const outputSchemaCheck: Check = {
  name: 'output_schema',
  async run({ writer, prepared }) {
    const schema = prepared.grant.options.output_schema;
    if (!schema) return undefined;
    const { compileSchema, jsonIn } = await import('../../tasks/spec/output-schema.ts');
    const found = jsonIn(readTaskFile(writer.ref, 'output.md', LIMITS.promptBytes));
    const problem = found ? (await compileSchema(schema))(found.value) : 'it holds no JSON';
    if (!problem) {
      writeTaskFile(writer.ref, 'result.json', `${JSON.stringify(found?.value)}\n`);
      return undefined;
    }
    const message = `The result does not fit output_schema, even after a correction: ${problem}`;
    return {
      tries: 1,
      feedback: renderPrompt('worker/correct-output', { problem }),
      error: new DispatchError('protocol_error', message, 'Read it with inspect and output_offset 0, or resume.'),
    };
  },
};
