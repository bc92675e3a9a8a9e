import type { AgentEvent } from '../driver.ts';
import type { Dialect } from './profile.ts';
import type { Tokens } from './protocol.ts';

/**
 * Normalises token counts. Agents differ on whether input includes cached tokens and output includes thoughts, which
 * the total reveals.
 */
function counted({ inputTokens, outputTokens, totalTokens, ...parts }: Tokens) {
  const cached = (parts.cachedReadTokens ?? 0) + (parts.cachedWriteTokens ?? 0);
  const beyond = (totalTokens ?? 0) - inputTokens - outputTokens;
  const extraInput = cached > inputTokens || beyond >= cached ? cached : 0;
  const extraOutput = Math.max(0, Math.min(parts.thoughtTokens ?? 0, beyond - extraInput));
  return { input: inputTokens + extraInput, output: outputTokens + extraOutput, cached: parts.cachedReadTokens ?? 0 };
}

const NONE = { input: 0, output: 0, cached: 0 };

/** Turns an agent's counts into what was spent since the last event. `totals` are those of the session so far. */
export function createUsage(meaning: Dialect['usage'], totals: Record<string, number> = {}) {
  let before = NONE;
  /** The tokens of this turn that the transcript has already shown, and that the response counts again. */
  let early = NONE;
  let costCounted = totals.cost ?? 0;
  let cost = costCounted;

  return {
    /** Records the cost of the whole session. */
    setCost(amount: number): void {
      // Where each request has its own cost, the session's total is ignored: it would count a fork's source again.
      if (meaning !== 'chunks') cost = amount;
    },
    recorded(tokens: Tokens): AgentEvent[] {
      const { input, output, cached } = counted(tokens);
      early = { input: early.input + input, output: early.output + output, cached: early.cached + cached };
      return [
        { type: 'usage', input_tokens: input, output_tokens: output, cached_input_tokens: cached, cost_usd: null },
      ];
    },
    events(tokens: Tokens | undefined): AgentEvent[] {
      const now = tokens ? counted(tokens) : before;
      const added = (key: keyof typeof NONE) => Math.max(0, now[key] - before[key] - early[key]);
      const [input, output, cached] = [added('input'), added('output'), added('cached')];
      early = NONE;
      if (meaning === 'process') before = now;
      cost += tokens?.cost ?? 0;
      // A model with no known price is priced at 0.
      const cost_usd = cost > costCounted ? cost - costCounted : null;
      costCounted = cost;
      if (input + output <= 0 && cost_usd === null) return [];
      const usage = { input_tokens: input, output_tokens: output, cached_input_tokens: cached, cost_usd };
      return [{ type: 'usage', ...usage, ...(cost ? { totals: { cost } } : {}) }];
    },
  };
}
