import { DispatchError } from '../../core/errors.ts';
import { listNames } from '../../git/names.ts';
import { taskCheckout } from '../../git/worktree.ts';
import { renderPrompt } from '../../system/prompts.ts';
import { stillMarked } from '../../tasks/worktree/update.ts';
import type { Check } from './check.ts';

/** After an `update` that conflicted, holds the worker to leaving no conflict marker. */
export const conflictsCheck: Check = {
  name: 'conflicts',
  async run({ writer }) {
    const { worktree } = writer.peek();
    const own = worktree?.conflicts?.length && taskCheckout(worktree, process.env);
    if (!own) return undefined;
    const marked = await stillMarked(
      own,
      (worktree.conflicts ?? []).flatMap(({ path, marked }) => (marked ? path : [])),
    );
    writer.change(({ grant }) => {
      if (grant.worktree) grant.worktree.conflicts = marked.map((path) => ({ path, marked: true }));
    });
    if (!marked.length) return undefined;
    const hint = `Resume with a message that says how to resolve them, or do so yourself in ${own.top}.`;
    return {
      tries: 2,
      feedback: renderPrompt('worker/conflict-markers', { files: marked.map((path) => `- ${path}`).join('\n') }),
      error: new DispatchError('conflict', `The worker left conflict markers in: ${listNames(marked)}`, hint, {
        retryable: false,
      }),
    };
  },
};
