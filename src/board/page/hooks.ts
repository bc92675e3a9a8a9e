import { useEffect, useState } from 'preact/hooks';
import type { TaskEvent } from '../../core/events.ts';
import type { ListChange } from '../../tasks/views/feed.ts';
import type { Task } from '../../tasks/views/task.ts';
import { PAGE_EVENTS, type TaskUpdate } from '../protocol.ts';
import { call, listen, type Problem } from './client.ts';

/** A value of the window's, read again at each event of that name. */
export function useWindow<T>(event: string, read: () => T): T {
  const [value, setValue] = useState(read);
  useEffect(() => {
    const update = () => setValue(read());
    update();
    addEventListener(event, update);
    return () => removeEventListener(event, update);
  }, [event]);
  return value;
}

/** A browser opens six connections to a server, so tabs that nobody sees must give theirs up. */
const useHidden = () => useWindow('visibilitychange', () => document.hidden);

/** Draws again at that interval. */
export function useTick(ms: number): void {
  const [, setNow] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), ms);
    return () => clearInterval(timer);
  }, [ms]);
}

export function useTasks(): { tasks?: Task[]; live: boolean; problem?: Problem } {
  const [state, setState] = useState<ReturnType<typeof useTasks>>({ live: false });
  const hidden = useHidden();
  useEffect(() => {
    const stop = new AbortController();
    const known = new Map<string, Task>();
    const down = (problem?: Problem) => setState((earlier) => ({ ...earlier, live: false, problem }));
    function update({ changed, removed }: ListChange, first: boolean): void {
      if (first) known.clear();
      for (const id of removed) known.delete(id);
      for (const task of changed) known.set(task.task_id, task);
      setState({ tasks: [...known.values()].sort((a, b) => (a.task_id < b.task_id ? 1 : -1)), live: true });
    }
    const follow = () => listen('', stop.signal, { update, down });
    // One hidden tab goes on, since its title counts the tasks that need the user. Plain HTTP has locks only on localhost.
    if (hidden) {
      down();
      navigator.locks?.request('hidden-list', { signal: stop.signal }, follow).catch(() => {});
    } else void follow();
    return () => stop.abort();
  }, [hidden]);
  return state;
}

/** Joins newer events to those that are shown. After a gap only the newer are kept, so the shown ones have none. */
function joined(shown: TaskEvent[], newer: TaskEvent[]): TaskEvent[] {
  const next = newer[0]?.seq;
  if (next === undefined) return shown;
  if (next > (shown.at(-1)?.seq ?? 0) + 1) return newer;
  return [...shown.filter(({ seq }) => seq < next), ...newer].slice(-Math.max(shown.length, 3 * PAGE_EVENTS));
}

export function useTask(task_id: string) {
  const [state, setState] = useState<Partial<TaskUpdate> & { events: TaskEvent[]; problem?: Problem }>({ events: [] });
  const hidden = useHidden();
  useEffect(() => {
    const stop = new AbortController();
    if (hidden) return;
    void listen<TaskUpdate>(`?task=${encodeURIComponent(task_id)}`, stop.signal, {
      update: (update) =>
        setState(({ prompt, events }) => ({ prompt, ...update, events: joined(events, update.events) })),
      down: (problem) => setState((earlier) => ({ ...earlier, problem })),
    });
    return () => stop.abort();
  }, [task_id, hidden]);
  async function loadEarlier() {
    const before = state.events[0]?.seq;
    const earlier = await call<TaskEvent[]>('earlier', { task_id, before });
    setState((now) => (now.events[0]?.seq === before ? { ...now, events: [...earlier, ...now.events] } : now));
  }
  return { ...state, loadEarlier };
}

/** Runs one action at a time, and keeps its problem for the form to show. What was typed stays. */
export function useAction() {
  const [{ busy, problem }, setState] = useState<{ busy: boolean; problem?: Problem }>({ busy: false });
  function run(work: () => Promise<unknown>): void {
    if (busy) return;
    setState({ busy: true });
    work().then(
      () => setState({ busy: false }),
      (error) => setState({ busy: false, problem: error }),
    );
  }
  return { busy, problem, run };
}

/** The result of a call, made again whenever `version` changes. */
export function useCall<Result>(action: Parameters<typeof call>[0], input: object, version: unknown) {
  const [state, setState] = useState<{ data?: Result; problem?: Problem }>({});
  useEffect(() => {
    let current = true;
    call<Result>(action, input).then(
      (data) => current && setState({ data }),
      (problem) => current && setState({ problem }),
    );
    return () => {
      current = false;
    };
  }, [version]);
  return state;
}
