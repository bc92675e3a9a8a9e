import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { isBusy, isFinished } from '../../core/status.ts';
import type { Task } from '../../tasks/views/task.ts';
import { ChangesPane } from './changes.tsx';
import { call } from './client.ts';
import { useAction, useTask, useWindow } from './hooks.ts';
import { Age, Badge, costText, count, Form, PlanBar, Trouble, taskLink } from './parts.tsx';
import { QuestionCard } from './question.tsx';
import { Transcript } from './transcript.tsx';

function Facts({ task, titles }: { task: Task; titles: Map<string, string> }) {
  const { agent, model, permission, usage, plan, verify, parent, forked_from, after = [] } = task;
  const link = (label: string, id?: string) =>
    id && (
      <span key={id}>
        {label} <a href={taskLink(id)}>{titles.get(id) ?? id}</a>
      </span>
    );
  return (
    <>
      <div class="facts">
        <Badge status={task.status} />
        <span>{[agent, model, permission].filter(Boolean).join(' · ')}</span>
        {usage && (
          <span>{`${costText(usage)} · ${count(usage.input_tokens)} in, ${count(usage.output_tokens)} out`}</span>
        )}
        {verify && (
          <span class={verify.ok ? 'good' : 'failed'}>
            Check {verify.ok ? 'passed' : 'failed'}: <code>{verify.command}</code>
          </span>
        )}
        {[link('Started by', parent), link('Forked from', forked_from), ...after.map((id) => link('After', id))]}
        <Age time={task.created_at} />
        <code>{task.task_id}</code>
      </div>
      {plan && (
        <div class="facts">
          <PlanBar plan={plan} />
          <span>{plan.current}</span>
        </div>
      )}
    </>
  );
}

/** What stands at the end of a transcript: where the task is now, and why. */
function DependencyStatus({ task }: { task: Task }) {
  const { status, error, verify, activity, idle_seconds = 0 } = task;
  return (
    <>
      {isBusy(status) && (
        <p class="note live">{`${activity ?? 'Working'}${idle_seconds > 20 ? ` (silent for ${idle_seconds} s)` : ''}`}</p>
      )}
      {error && (
        <div class="notice bad">
          <h3>Failed: {error.code}</h3>
          <p class="text">{error.message}</p>
          {error.code === 'verify_failed' && verify?.output && <pre>{verify.output}</pre>}
          {error.code !== 'verify_failed' && <p class="text quiet">{error.hint}</p>}
        </div>
      )}
    </>
  );
}

function Composer({ task: { task_id, status } }: { task: Task }) {
  const { busy, problem, run } = useAction();
  const needsText = isBusy(status) || status === 'completed';
  const [label, hint] = isBusy(status)
    ? ['Steer', 'Tell the worker something as it works']
    : needsText
      ? ['Follow up', 'Continue the conversation']
      : ['Resume', 'A message to resume with (optional)'];
  const send = (fields: FormData, form: HTMLFormElement) =>
    run(() => call('resume', { task_id, message: fields.get('message') || undefined }).then(() => form.reset()));
  return (
    // Hidden, not removed, so that a question does not take away what is being typed.
    <Form class={status === 'input_required' ? 'absent' : undefined} onSend={send}>
      <Trouble problem={problem} />
      <div class="controls">
        <textarea name="message" rows={1} required={needsText} aria-label="Message" placeholder={hint} />
        <button type="submit" class="primary" disabled={busy}>
          {label}
        </button>
      </div>
    </Form>
  );
}

export function TaskPane({ id, titles }: { id: string; titles: Map<string, string> }) {
  const { task, problem, ...transcript } = useTask(id);
  const [showsChanges, setShowsChanges] = useState(false);
  const cancelling = useAction();
  const body = useRef<HTMLDivElement>(null);
  const follows = useRef(true);
  useWindow('resize', () => innerWidth * innerHeight);
  useLayoutEffect(() => {
    if (follows.current && !showsChanges) body.current?.scrollTo(0, body.current.scrollHeight);
  });
  if (!task || problem)
    return <div class="page">{problem ? <Trouble problem={problem} /> : <p class="quiet">Loading…</p>}</div>;

  const { task_id, files_changed = [] } = task;
  const tab = (label: string, changes: boolean) => (
    <button
      type="button"
      aria-pressed={showsChanges === changes}
      onClick={() => {
        body.current?.scrollTo(0, 0);
        follows.current = true;
        setShowsChanges(changes);
      }}
    >
      {label}
    </button>
  );
  return (
    <article class="task">
      <header>
        <div class="controls">
          <h1 class="grow">{task.title}</h1>
          {!isFinished(task.status) && (
            <button
              type="button"
              disabled={cancelling.busy}
              onClick={() => cancelling.run(() => call('cancel', { task_id }))}
            >
              {cancelling.busy ? 'Cancelling…' : 'Cancel task'}
            </button>
          )}
        </div>
        <Facts task={task} titles={titles} />
        <Trouble problem={cancelling.problem} />
        <div class="tabs">
          {tab('Transcript', false)}
          {tab(files_changed.length ? `Changes (${files_changed.length})` : 'Changes', true)}
        </div>
      </header>
      <div
        class="body"
        ref={body}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          if (!showsChanges) follows.current = scrollHeight - scrollTop - clientHeight < 40;
        }}
      >
        {showsChanges ? (
          <ChangesPane task={task} />
        ) : (
          [<Transcript key="log" task={task} {...transcript} />, <DependencyStatus key="now" task={task} />]
        )}
      </div>
      <footer>
        {task.questions?.map((question) => (
          <QuestionCard key={question.question_id} task_id={task_id} question={question} />
        ))}
        <Composer task={task} />
      </footer>
    </article>
  );
}
