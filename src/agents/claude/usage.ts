import type { Usage } from '../../core/task.ts';
import type { MessageOf, ModelUsage, RequestUsage } from './protocol.ts';

/**
 * Counts each token once. A request's tokens are reported when the request ends. A result adds the cost, and the tokens
 * that were not streamed: those of subagents, of compaction and of a request that was cut short.
 */
export function createUsageMeter() {
  let started: RequestUsage = {};
  let told = { input: 0, output: 0, cached: 0 };

  return {
    streamed({ event }: MessageOf<'stream_event'>): Usage | undefined {
      if (event.type === 'message_start') {
        started = event.message.usage;
        return undefined;
      }
      const count = (key: keyof RequestUsage) => event.usage[key] || started[key] || 0;
      const cached = count('cache_read_input_tokens');
      const input = count('input_tokens') + count('cache_creation_input_tokens') + cached;
      const output = count('output_tokens');
      told = { input: told.input + input, output: told.output + output, cached: told.cached + cached };
      return { input_tokens: input, output_tokens: output, cached_input_tokens: cached, cost_usd: null };
    },

    /**
     * The usage that a result adds. `total_cost_usd` is not used: it runs on over turns and resumes, from whatever the
     * transcript last saved.
     */
    settled(result: MessageOf<'result'>): Usage | undefined {
      const models = Object.values(result.model_usage_since_last_result);
      const sum = (count: (model: ModelUsage) => number) => models.reduce((total, model) => total + count(model), 0);
      const input = sum((model) => model.inputTokens + model.cacheCreationInputTokens + model.cacheReadInputTokens);
      // For a model with no known price, Claude Code 2.1.353 guesses with the default model's price.
      const priced = models.every(({ costUSD, costBasis }) => costUSD !== undefined && costBasis !== 'unknown');
      const rest = {
        input_tokens: Math.max(0, input - told.input),
        output_tokens: Math.max(0, sum((model) => model.outputTokens) - told.output),
        cached_input_tokens: Math.max(0, sum((model) => model.cacheReadInputTokens) - told.cached),
        cost_usd: (priced && sum((model) => model.costUSD ?? 0)) || null,
      };
      told = { input: 0, output: 0, cached: 0 };
      return rest.input_tokens || rest.output_tokens || rest.cost_usd ? rest : undefined;
    },
  };
}
