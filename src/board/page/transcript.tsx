import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import type { EventOf, TaskEvent } from '../../core/events.ts';
import type { Task } from '../../tasks/views/task.ts';
import { useAction } from './hooks.ts';
import { Trouble } from './parts.tsx';

/** Its content is made only once it is opened. */
function Fold({ summary, failed, children }: { summary: ComponentChildren; failed?: boolean; children: string }) {
  const [open, setOpen] = useState(false);
  return (
    <details class={failed ? 'fold failed' : 'fold'} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{summary}</summary>
      {open && <pre>{children}</pre>}
    </details>
  );
}

function Said({ who, own, text }: { who: string; own?: boolean; text: string }) {
  return (
    <div class={own ? 'said own' : 'said'}>
      <span class="who">{who}</span>
      <p class="text">{text.trim()}</p>
    </div>
  );
}

function noteOf(event: TaskEvent): string | undefined {
  switch (event.type) {
    case 'status':
      return event.reason ?? (event.status === 'cancelled' ? 'Cancelled' : undefined);
    case 'retry':
      return `Trying again: ${event.message}`;
    case 'warning':
      return event.denied ? `Denied: ${event.denied}` : event.message;
    case 'error':
      return `${event.code}: ${event.message}`;
    default:
      return undefined;
  }
}

function Entry({ event, result, cwd }: { event: TaskEvent; result?: EventOf<'tool_result'>; cwd?: string }) {
  if (event.type === 'message')
    return <Said who={event.role ? 'You' : 'Worker'} own={!!event.role} text={event.text} />;
  if (event.type === 'question') return <Said who="Worker asked" text={event.text} />;
  if (event.type === 'answer') return event.text ? <Said who="You answered" own text={event.text} /> : null;
  if (event.type === 'thought') return <Fold summary="Thinking">{event.text}</Fold>;
  if (event.type === 'tool_call') {
    const summary = (
      <>
        <b>{event.name}</b> {result?.ok === false && '(failed) '}
        {event.input.slice(0, 500).replaceAll(`${cwd}/`, '')}
      </>
    );
    return (
      <Fold summary={summary} failed={result?.ok === false}>
        {[event.input, result?.output].filter(Boolean).join('\n\n')}
      </Fold>
    );
  }
  const note = noteOf(event);
  return note ? <p class="note text">{note}</p> : null;
}

/** Each call's result. An id can be used again, so a result belongs to the last call before it. */
function resultsOf(events: TaskEvent[]): Map<number, EventOf<'tool_result'>> {
  const calls = new Map<string, number>();
  const results = new Map<number, EventOf<'tool_result'>>();
  for (const event of events) {
    if (event.type === 'tool_call') calls.set(event.id, event.seq);
    else if (event.type === 'tool_result') results.set(calls.get(event.id) ?? 0, event);
  }
  return results;
}

/** A question has an event of its own, and one that is open, like the present error, is shown below the transcript. */
function isShownElsewhere(event: TaskEvent, { questions = [], error }: Task): boolean {
  if (event.type === 'tool_call') return event.name.endsWith('ask_user');
  if (event.type === 'question') return questions.some(({ question_id }) => question_id === event.question_id);
  return event.type === 'error' && event.message === error?.message;
}

/** The event log holds only the start of a long message. */
function WholeResult({ task: { task_id, result, result_truncated }, events }: { task: Task; events: TaskEvent[] }) {
  const last = events.findLast((event) => event.type === 'message');
  if (!result || last?.text.trim() === result.trim()) return null;
  const rest = result_truncated ? `\n\n[Cut to fit. For the rest, run: dispatch export ${task_id}]` : '';
  return <Fold summary="The whole result">{result + rest}</Fold>;
}

interface TranscriptProps {
  task: Task;
  prompt?: string;
  events: TaskEvent[];
  loadEarlier(): Promise<void>;
}

export function Transcript({ task, prompt, events, loadEarlier }: TranscriptProps) {
  const { busy, problem, run } = useAction();
  const results = resultsOf(events);
  const earlier = (events[0]?.seq ?? 1) - 1;
  return (
    <div class="transcript" role="log" aria-label="Transcript">
      {prompt && <Said who="You" own text={prompt} />}
      {earlier > 0 && (
        <button type="button" disabled={busy} onClick={() => run(loadEarlier)}>
          Show earlier ({earlier.toLocaleString('en')} events)
        </button>
      )}
      <Trouble problem={problem} />
      {events
        .filter((event) => !isShownElsewhere(event, task))
        .map((event) => (
          <Entry key={event.seq} cwd={task.cwd} event={event} result={results.get(event.seq)} />
        ))}
      <WholeResult task={task} events={events} />
    </div>
  );
}
