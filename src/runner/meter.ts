import { supportOf } from '../agents/capabilities.ts';
import type { AgentEvent } from '../agents/driver.ts';
import { DispatchError } from '../core/errors.ts';
import type { Spent } from '../core/task.ts';
import type { Grant } from '../store/grant.ts';
import { remaining, spend } from '../tasks/lifecycle/limits.ts';
import type { Prepared } from './prepare.ts';
import type { TaskWriter } from './task-writer.ts';

const turnLimit = ({ options }: Grant) =>
  new DispatchError(
    'turn_limit',
    `The worker used its ${options.max_turns} turns and was not done.`,
    'Call resume to give it as many again.',
  );

function budgetExceeded({ options: { max_budget_usd: budget = 0 } }: Grant, left: number): DispatchError {
  const message = `The worker spent $${(budget - left).toFixed(4)} of a budget of $${budget}.`;
  return new DispatchError('budget_exceeded', message, 'Call resume to give it as much again.');
}

/** Refuses to call the model for a task that has no turn or no money left. */
export function checkTurnsAndBudget(grant: Grant, left = remaining(grant)): void {
  if (left.turns !== undefined && left.turns <= 0) throw turnLimit(grant);
  if (left.usd !== undefined && left.usd <= 0) throw budgetExceeded(grant, left.usd);
}

/**
 * Counts what one agent process uses of the task's turns and budget, and enforces the limits that the agent does not.
 * For `max_turns`, a turn is one reply of the model: a round of tool calls, or a final message.
 */
export class Meter {
  readonly #writer: TaskWriter;
  readonly #grant: Grant;
  readonly #left: Spent;
  readonly #enforcesBudget: boolean;
  #enforcesTurns: boolean;
  readonly #openCalls = new Set<string>();

  constructor(writer: TaskWriter, { agent, grant }: Prepared) {
    this.#writer = writer;
    this.#grant = grant;
    this.#left = remaining(grant);
    this.#enforcesTurns = supportOf(agent.capabilities, 'max_turns') === 'emulated';
    this.#enforcesBudget = supportOf(agent.capabilities, 'max_budget_usd') === 'emulated';
  }

  /** Throws where the model may not be called again. */
  check(): void {
    checkTurnsAndBudget(this.#grant, this.#left);
  }

  /** Counts an event of the agent, and throws once a limit is passed. */
  count(event: AgentEvent): void {
    if (event.type === 'tool_call') {
      if (!this.#openCalls.size) this.#spend('turns', 1);
      this.#openCalls.add(event.id);
    } else if (event.type === 'tool_result') {
      const endsRound = this.#openCalls.delete(event.id) && !this.#openCalls.size;
      if (endsRound && this.#enforcesTurns && this.#left.turns !== undefined && this.#left.turns <= 0)
        throw turnLimit(this.#grant);
    } else if (event.type === 'usage') this.#countCost(event.cost_usd ?? event.estimated_cost_usd);
  }

  /** Counts the model's final message. */
  countReply(): void {
    this.#openCalls.clear();
    this.#spend('turns', 1);
    // Claude Code counts `--max-turns` anew for each message, so its own limit covers only the first.
    this.#enforcesTurns = true;
  }

  #countCost(cost: number | undefined): void {
    if (cost) this.#spend('usd', cost);
    if (this.#left.usd === undefined || !this.#enforcesBudget) return;
    if (cost === undefined) {
      const message = 'max_budget_usd cannot be enforced: the agent reports no cost, and its model has no known price.';
      throw new DispatchError('unsupported', message, 'Use a model with a price in list_models, or max_turns.');
    }
    if (this.#left.usd < 0) throw budgetExceeded(this.#grant, this.#left.usd);
  }

  #spend(what: 'turns' | 'usd', amount: number): void {
    if (this.#left[what] === undefined) return;
    this.#left[what] -= amount;
    this.#writer.later((tx) => spend(tx, what, amount));
  }
}
