import { type ApplyInput, applyInput, applyTask, applyTaskUncut, type Changes } from '../../../tasks/actions/apply.ts';
import { defineCommand } from '../../command.ts';
import { spellControls } from '../../terminal.ts';

function report({ task_id, action }: ApplyInput, { files_changed, diff, diff_file, applied }: Changes) {
  if (action === 'discard') {
    return { note: `Discarded the worktree.${diff_file ? ` What was not applied is kept in ${diff_file}` : ''}` };
  }
  if (!files_changed.length) return { note: 'There are no new changes.' };
  if (action === 'apply') return { text: files_changed.join('\n'), note: 'Applied to your working tree.' };
  const next = applied ? 'These changes are in your working tree.' : `To take them: dispatch apply ${task_id} apply`;
  // The user consents to what they read here, so no control sequence may hide any of it.
  return { text: spellControls(diff.replaceAll('\r\n', '\n')), note: `The exact patch is ${diff_file}\n${next}` };
}

export const command = defineCommand({
  description: "Show a task's changes, bring them into your working tree, or discard its worktree",
  input: applyInput.extend({ diff_offset: applyInput.shape.diff_offset.describe('Show the diff from this byte') }),
  positional: ['task_id', 'action'],
  examples: [
    'dispatch apply TASK            # show the diff',
    'dispatch apply TASK apply',
    'dispatch apply TASK discard',
  ],
  async run(input, { caller, json }) {
    const data = await (json ? applyTask : applyTaskUncut)(caller, input);
    const { text, note } = report(input, data);
    const leftOut = (data.left_out ?? []).map(
      (path) => `warning: ${path} is a repository of its own, and is left out.`,
    );
    return { data, text, notes: [...leftOut, note] };
  },
});
