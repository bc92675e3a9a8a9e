import type { Question } from '../../core/task.ts';
import { call } from './client.ts';
import { useAction } from './hooks.ts';
import { Form, spelled, Trouble } from './parts.tsx';

export function QuestionCard({ task_id, question }: { task_id: string; question: Question }) {
  const { question_id, kind, text, choices = [], diff, always } = question;
  const { busy, problem, run } = useAction();
  const answer = (message: string) => run(() => call('answer', { task_id, question_id, message }));
  const choice = (message: string, label = message, style?: string) => (
    <button type="button" key={message} class={style} disabled={busy} onClick={() => answer(message)}>
      {label}
    </button>
  );
  if (kind === 'approval') {
    return (
      <Form class="notice ask" onSend={(fields) => answer(`deny ${fields.get('reason')}`.trim())}>
        <h3>Approve this?</h3>
        <pre>{spelled(text)}</pre>
        {diff && <pre>{spelled(diff)}</pre>}
        {always && <p class="text">Always also allows {spelled(always)}.</p>}
        <div class="controls">
          {choice('allow', 'Allow', 'primary')}
          {choice('always', 'Always in this task')}
          <input name="reason" aria-label="Reason to deny" placeholder="Reason to deny (optional)" />
          <button type="submit" disabled={busy}>
            Deny
          </button>
        </div>
        <Trouble problem={problem} />
      </Form>
    );
  }
  return (
    <Form class="notice ask" onSend={(fields) => answer(String(fields.get('message')))}>
      <h3>The worker asks</h3>
      <p class="text">{text}</p>
      {choices.length > 0 && <div class="controls">{choices.map((message) => choice(message))}</div>}
      <div class="controls">
        <textarea name="message" rows={1} required aria-label="Your answer" placeholder="Your answer" />
        <button type="submit" class="primary" disabled={busy}>
          Answer
        </button>
      </div>
      <Trouble problem={problem} />
    </Form>
  );
}
