// A task's limits of time, cost and turns hold for its whole run: through retries, parking, checks and handovers.
import type { Spent } from '../../core/task.ts';
import type { Grant } from '../../store/grant.ts';
import type { Transaction } from '../../store/transaction.ts';

const less = (limit: number | undefined, used = 0) => (limit === undefined ? undefined : limit - used);

/** What is left of each limit that the task has. */
export function remaining({ timeout_seconds, options, spent = {} }: Grant): Spent {
  return {
    seconds: less(timeout_seconds, spent.seconds),
    usd: less(options.max_budget_usd, spent.usd),
    turns: less(options.max_turns, spent.turns),
  };
}

export function spend({ grant }: Transaction, what: keyof Spent, amount: number): void {
  Object.assign(grant, { spent: { ...grant.spent, [what]: (grant.spent?.[what] ?? 0) + amount } });
}

/** Gives a task that has stopped its whole limits again, for the run that `resume` begins. */
export function renewLimits({ grant }: Transaction): void {
  Object.assign(grant, { spent: undefined });
}
