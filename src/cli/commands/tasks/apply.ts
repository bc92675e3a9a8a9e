import { isBusy } from '../../../core/status.ts';
import { type ApplyInput, applyInput, applyTask, applyTaskUncut, type Changes } from '../../../tasks/actions/apply.ts';
import { defineCommand } from '../../command.ts';
import { note, spellControls } from '../../terminal.ts';

/** A name on one line, so that it cannot pass for two. */
const spelled = (name: string) => spellControls(name.replaceAll('\n', '\\n'));

function summaryLines({ summary = [] }: Changes): string[] {
  return summary.map(({ path, change, from, added, removed }) => {
    const counts = added === undefined ? 'binary' : `+${added} -${removed}`;
    return `${change.padEnd(8)}${from ? `${spelled(from)} to ` : ''}${spelled(path)} (${counts})`;
  });
}

function afterUpdate(task_id: string, { files_changed, conflicts, status }: Changes): string {
  const take = `dispatch apply ${task_id} apply\nIn place of apply: commit, branch or pr`;
  const done = conflicts
    ? `The worker is resolving conflicts in: ${conflicts.map(spelled).join(', ')}`
    : files_changed.length
      ? 'Merged your files into the worktree.'
      : 'The worktree already has your files.';
  if (status && isBusy(status)) return `${done}\nTo wait for it: dispatch wait ${task_id}\nThen: ${take}`;
  return status === 'completed'
    ? `${done}\nTo take its changes: ${take}`
    : `${done}\nThe task is ${status}: dispatch inspect ${task_id}`;
}

function report({ task_id, action = 'diff' }: ApplyInput, changes: Changes): { text?: string; note: string } {
  const { files_changed, diff, diff_file, applied, revision, commit, branch, url } = changes;
  const files = files_changed.map(spelled).join('\n');
  switch (action) {
    case 'discard':
      return { note: `Discarded the worktree.${diff_file ? ` What was not applied is kept in ${diff_file}` : ''}` };
    case 'update':
      return { note: afterUpdate(task_id, changes) };
    case 'revert':
      return { text: files, note: files ? 'Reverted in your working tree.' : 'There is nothing to revert.' };
    case 'commit':
      return {
        text: commit,
        note: commit ? `Committed${branch ? ` on ${branch}` : ''}.` : 'Applied to your working tree.',
      };
    case 'branch':
      return { text: branch, note: `The branch is at ${commit}. For a pull request: dispatch apply ${task_id} pr` };
    case 'pr':
      return { text: url, note: `The pull request has ${branch} at ${commit}.` };
  }
  if (!files) return { note: 'There are no new changes.' };
  if (action === 'apply')
    return { text: files, note: `Applied to your working tree. To undo that: dispatch apply ${task_id} revert` };
  const next = applied
    ? 'These changes are in your working tree.'
    : `To take them: dispatch apply ${task_id} apply --revision ${revision}\nIn place of apply: commit, branch, pr or discard`;
  // The user consents to what they read here, so no control sequence may hide any of it.
  return { text: spellControls(diff.replaceAll('\r\n', '\n')), note: `The exact patch is ${diff_file}\n${next}` };
}

export const command = defineCommand({
  description: "Show a task's changes, and apply, commit, publish, revert or discard them",
  input: applyInput.extend({ diff_offset: applyInput.shape.diff_offset.describe('Show the diff from this byte') }),
  positional: ['task_id', 'action'],
  examples: [
    'dispatch apply TASK            # show the diff',
    'dispatch apply TASK apply      # bring it into your working tree',
    'dispatch apply TASK commit --message "Fix the date parser"',
    'dispatch apply TASK pr --branch fix/date-parser',
    'dispatch apply TASK update     # after a conflict',
    'dispatch apply TASK revert',
    'dispatch apply TASK discard',
  ],
  async run(input, { caller, json }) {
    const data = await (json ? applyTask : applyTaskUncut)(caller, input);
    // The summary comes first and on standard error, so that standard output is the diff alone.
    if (!json && (input.action ?? 'diff') === 'diff') for (const line of summaryLines(data)) note(line);
    const { text, note: closing } = report(input, data);
    const { left_out, warnings = [], kept_in } = data;
    const leftOut = left_out ? [`These are in no diff, and are not applied: ${left_out.map(spelled).join(', ')}`] : [];
    const kept = kept_in ? [`What was taken away is kept in ${kept_in} until the task is pruned.`] : [];
    return { data, text, notes: [...[...warnings, ...leftOut].map((line) => `warning: ${line}`), closing, ...kept] };
  },
});
