import { useState } from 'preact/hooks';
import { isFinished } from '../../core/status.ts';
import type { Changes } from '../../tasks/actions/apply.ts';
import type { Task } from '../../tasks/views/task.ts';
import { call } from './client.ts';
import { useAction, useCall } from './hooks.ts';
import { spelled, Trouble } from './parts.tsx';

/** Each file's header of several lines becomes its name. With the flag `m`, a carriage return would start a line too. */
const withShortHeaders = (diff: string) =>
  diff
    .replace(/(?<=\n)index \w+\.\.\w+.*\n(?:--- .*\n\+\+\+ .*\n)?/g, '')
    .replace(/(?<=^|\n)diff --git a\/(.*) b\/\1(?=\n)/g, 'diff --git $1');

const LINE_KINDS: Record<string, string> = { '+': 'added', '-': 'removed', ' ': 'same' };

function Line({ text }: { text: string }) {
  const file = /^diff --git (.*)/.exec(text)?.[1];
  return <span class={file ? 'file' : (LINE_KINDS[text.charAt(0)] ?? 'quiet')}>{`${file ?? text}\n`}</span>;
}

function Diff({ task_id, first }: { task_id: string; first: Changes }) {
  const [{ diff, next_offset }, setPages] = useState(first);
  const { busy, problem, run } = useAction();
  async function more() {
    const page = await call<Changes>('apply', { task_id, diff_offset: next_offset });
    setPages({ ...page, diff: diff + page.diff });
  }
  return (
    <>
      <pre class="diff">
        {withShortHeaders(diff)
          .trimEnd()
          .split(/\r?\n/)
          .map((text, at) => (
            <Line key={at} text={spelled(text)} />
          ))}
      </pre>
      {next_offset !== undefined && (
        <button type="button" disabled={busy} onClick={() => run(more)}>
          Show more of the diff
        </button>
      )}
      <Trouble problem={problem} />
    </>
  );
}

export function ChangesPane({ task }: { task: Task }) {
  const { task_id, status, worktree, files_changed = [] } = task;
  const [acted, setActed] = useState(0);
  const { data, problem: unreadable } = useCall<Changes>(
    'apply',
    { task_id },
    [status, files_changed.length, acted].join(),
  );
  const { busy, problem, run } = useAction();
  const act = (action: 'apply' | 'discard') =>
    run(() => call('apply', { task_id, action }).then(() => setActed(acted + 1)));
  const mayAct = !busy && isFinished(status);
  if (unreadable) {
    return (
      <>
        <p class="quiet text">{unreadable.message}</p>
        {files_changed.length > 0 && <pre>{files_changed.join('\n')}</pre>}
      </>
    );
  }
  if (!data) return <p class="quiet">Reading the changes…</p>;
  const state = data.applied ? 'These changes are in your working tree.' : 'Not yet in your working tree.';
  return (
    <>
      <div class="controls">
        <span class="grow" role="status">
          {data.files_changed.length ? state : 'No file has changed.'}
        </span>
        {worktree && !data.applied && data.files_changed.length > 0 && (
          <button type="button" class="primary" disabled={!mayAct} onClick={() => act('apply')}>
            Apply
          </button>
        )}
        {worktree && (
          <button
            type="button"
            disabled={!mayAct}
            onClick={() => confirm("Discard this task's worktree?") && act('discard')}
          >
            Discard worktree
          </button>
        )}
      </div>
      <Trouble problem={problem} />
      {data.left_out && (
        <p class="notice ask text">{`These are ignored by git or lie in other repositories, so they are not shown and not applied: ${data.left_out.join(', ')}`}</p>
      )}
      {data.diff && <Diff key={data.diff} task_id={task_id} first={data} />}
    </>
  );
}
