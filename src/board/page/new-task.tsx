import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Task } from '../../tasks/views/task.ts';
import type { Choices } from '../protocol.ts';
import { call } from './client.ts';
import { useAction, useCall } from './hooks.ts';
import { Form, Trouble, taskLink } from './parts.tsx';

function Select({ label, name, values }: { label: string; name: string; values: readonly string[] }) {
  return (
    <label>
      {label}
      <select name={name}>
        {values.map((value) => (
          <option key={value} value={value}>
            {value || 'the default'}
          </option>
        ))}
      </select>
    </label>
  );
}

export function NewTask() {
  const { data: choices, problem: unreadable } = useCall<Choices>('choices', {}, 0);
  const { busy, problem, run } = useAction();
  const prompt = useRef<HTMLTextAreaElement>(null);
  useLayoutEffect(() => prompt.current?.focus(), []);
  async function start(fields: FormData) {
    // What is left at the default is not sent, since it would beat an alias's own setting.
    const given = Object.fromEntries([...fields].filter(([, value]) => value));
    location.hash = taskLink(
      (await call<Task>('run', { ...given, worktree: fields.has('worktree') || undefined })).task_id,
    );
  }
  return (
    <Form class="page" onSend={(fields) => run(() => start(fields))}>
      <h1>New task</h1>
      <label>
        What should the worker do?
        <textarea name="prompt" class="tall" required ref={prompt} />
      </label>
      {choices && (
        <div class="fields">
          <Select label="Agent" name="agent" values={['', ...choices.agents]} />
          <Select label="Permission" name="permission" values={['', ...choices.permissions]} />
          <Select label="Mode" name="mode" values={['', 'direct', 'plan', 'discuss']} />
          {choices.dirs.length > 1 && <Select label="Directory" name="cwd" values={choices.dirs} />}
          <label>
            Check
            <input name="verify" placeholder="npm test (optional)" />
          </label>
        </div>
      )}
      <label class="tick">
        <input type="checkbox" name="worktree" /> Work in a git worktree, and apply the changes after review
      </label>
      <Trouble problem={problem ?? unreadable} />
      <div class="controls">
        <button type="submit" class="primary" disabled={busy}>
          Start task
        </button>
      </div>
    </Form>
  );
}
