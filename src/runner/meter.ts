import { supportOf } from '../agents/capabilities.ts';
import type { AgentEvent } from '../agents/driver.ts';
import { DispatchError } from '../core/errors.ts';
import type { Prepared } from './prepare.ts';

/** Enforces, for one agent process, the limits that the agent cannot enforce by itself. */
export class Meter {
  readonly #maxRounds?: number;
  readonly #maxCost?: number;
  readonly #openCalls = new Set<string>();
  #rounds = 0;
  #cost = 0;

  constructor({ agent, grant }: Prepared) {
    const { max_turns, max_budget_usd } = grant.options;
    if (supportOf(agent.capabilities, 'max_turns') === 'emulated') this.#maxRounds = max_turns;
    if (supportOf(agent.capabilities, 'max_budget_usd') === 'emulated') this.#maxCost = max_budget_usd;
  }

  /** Throws once a limit is passed. */
  count(event: AgentEvent): void {
    if (event.type === 'tool_call') this.#openCalls.add(event.id);
    else if (event.type === 'tool_result' && this.#openCalls.delete(event.id) && !this.#openCalls.size)
      this.#endRound();
    else if (event.type === 'usage') this.#spend(event.cost_usd ?? event.estimated_cost_usd);
  }

  /** The model would be called again now. */
  #endRound(): void {
    if (this.#maxRounds === undefined || ++this.#rounds < this.#maxRounds) return;
    const message = `The worker used its ${this.#maxRounds} turns and was not done.`;
    throw new DispatchError('turn_limit', message, 'Call resume to give it as many again.');
  }

  #spend(cost: number | undefined): void {
    if (this.#maxCost === undefined) return;
    if (cost === undefined) {
      const message = 'max_budget_usd cannot be enforced: the agent reports no cost, and its model has no known price.';
      throw new DispatchError('unsupported', message, 'Use a model with a price in list_models, or max_turns.');
    }
    this.#cost += cost;
    if (this.#cost <= this.#maxCost) return;
    const message = `The worker spent $${this.#cost.toFixed(4)} of a budget of $${this.#maxCost}.`;
    throw new DispatchError('budget_exceeded', message, 'Call resume to give it as much again.');
  }
}
