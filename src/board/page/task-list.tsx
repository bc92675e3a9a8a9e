import { useState } from 'preact/hooks';
import { isBusy } from '../../core/status.ts';
import type { Task } from '../../tasks/views/task.ts';
import { Age, Badge, PlanBar, taskLink } from './parts.tsx';

const PAGE = 50;

const GROUPS: [string, (task: Task) => boolean][] = [
  ['Needs you', ({ status }) => status === 'input_required'],
  ['Under way', ({ status }) => isBusy(status)],
  ['Stopped early', ({ status }) => status === 'failed' || status === 'interrupted'],
  ['Finished', ({ status }) => status === 'completed' || status === 'cancelled'],
];

function Row({ task, selected }: { task: Task; selected: boolean }) {
  const detail = task.questions?.[0]?.text ?? task.error?.message ?? task.activity;
  return (
    <li>
      <a class="row" href={taskLink(task.task_id)} aria-current={selected ? 'page' : undefined}>
        <span class="row-title">{task.title}</span>
        {detail && <span class="row-detail">{detail}</span>}
        <span class="row-facts">
          <Badge status={task.status} />
          <span>{task.agent}</span>
          {task.plan && <PlanBar plan={task.plan} />}
          <Age time={task.updated_at} />
        </span>
      </a>
    </li>
  );
}

function Group({ name, tasks, selected }: { name: string; tasks: Task[]; selected?: string }) {
  const [shown, setShown] = useState(PAGE);
  return tasks.length ? (
    <section aria-label={name}>
      <h2>
        {name} <span class="quiet">{tasks.length}</span>
      </h2>
      <ul>
        {tasks.slice(0, shown).map((task) => (
          <Row key={task.task_id} task={task} selected={task.task_id === selected} />
        ))}
      </ul>
      {tasks.length > shown && (
        <button type="button" class="wide" onClick={() => setShown(shown + 2 * PAGE)}>
          Show more
        </button>
      )}
    </section>
  ) : null;
}

export function TaskList({ tasks, selected }: { tasks: Task[]; selected?: string }) {
  const [filter, setFilter] = useState('');
  const words = filter.toLowerCase().split(/\s+/);
  const found = tasks.filter(({ task_id, title, agent, status, tags = [] }) => {
    const text = [task_id, title, agent, status, ...tags].join(' ').toLowerCase();
    return words.every((word) => text.includes(word));
  });
  return (
    <nav aria-label="Tasks">
      <input
        id="filter"
        type="search"
        aria-label="Filter tasks"
        placeholder="Filter tasks  ( / )"
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
      {GROUPS.map(([name, holds]) => (
        <Group key={name} name={name} tasks={found.filter(holds)} selected={selected} />
      ))}
      {!found.length && <p class="quiet pad">No task matches.</p>}
    </nav>
  );
}
