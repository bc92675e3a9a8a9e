import { writeFileSync } from 'node:fs';
import * as z from 'zod';
import { DispatchError, errnoOf } from '../core/errors.ts';
import { parseInput } from '../core/parse.ts';
import { isMissing } from '../system/files.ts';
import { resolveUserPath } from '../system/paths.ts';
import { userHome } from '../system/project-paths.ts';
import { renderPrompt } from '../system/prompts.ts';
import type { Caller } from '../tasks/caller.ts';

export const templateInput = z.strictObject({
  kind: z.enum(['feature', 'bugfix', 'audit']).optional().describe('Default feature'),
  output: z.string().min(1).optional().describe('The file to write. Default plan.md'),
  force: z.boolean().optional().describe('Replace a file that is there'),
});

/** Writes a plan for the user to fill in. */
export function writeTemplate(caller: Caller, given: z.input<typeof templateInput>): { kind: string; path: string } {
  const { kind = 'feature', output = 'plan.md', force } = parseInput(templateInput, given);
  const path = resolveUserPath(caller.cwd, output, userHome(caller.env));
  const text = `${renderPrompt(`templates/${kind}`)}\n`;
  try {
    writeFileSync(path, text, { flag: force ? 'w' : 'wx' });
  } catch (error) {
    if (errnoOf(error) === 'EEXIST') {
      const hint = 'Name another file with --output, or replace this one with --force.';
      throw new DispatchError('invalid_state', `${path} exists, and was left as it is.`, hint);
    }
    if (!isMissing(error)) throw error;
    throw new DispatchError('invalid_input', `The folder of ${path} does not exist.`, 'Create it first.');
  }
  return { kind, path };
}
