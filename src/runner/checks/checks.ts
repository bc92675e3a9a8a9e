import type { Check, CheckContext, CheckFailure } from './check.ts';
import { conflictsCheck } from './conflicts.ts';
import { outputSchemaCheck } from './output-schema.ts';
import { verifyCheck } from './verify.ts';

/** The checks, in the order in which they run. The work comes before the reply, since mending it changes the reply. */
const CHECKS: readonly Check[] = [conflictsCheck, verifyCheck, outputSchemaCheck];

export type FailedCheck = CheckFailure & { check: string };

/** Runs the checks until one fails. */
export async function runChecks(context: CheckContext): Promise<FailedCheck | undefined> {
  for (const { name, run } of CHECKS) {
    const failure = await run(context);
    if (context.stopped.aborted) return undefined;
    if (failure) return { ...failure, check: name };
  }
  return undefined;
}
