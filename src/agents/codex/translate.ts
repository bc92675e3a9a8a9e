import { progressOf } from '../../core/checklist.ts';
import type { AgentEvent, SessionRef } from '../driver.ts';
import { describeTurnError } from './failure.ts';
import { type Item, type Notification, rolloutRecord, type Tokens } from './protocol.ts';
import { createToolEvents, type ToolContext } from './tool-events.ts';

const NO_TOKENS: Tokens = { inputTokens: 0, cachedInputTokens: 0, outputTokens: 0 };

/** Matches what Codex 0.177.3 says of bubblewrap at every start. The task reports by itself what sandbox it has. */
const BUNDLED_SANDBOX = /will use the bundled bubblewrap|needs access to create user namespaces/;
/** Matches Codex's advice to trust the project, which would change nothing for a confined worker. */
const UNTRUSTED_PROJECT = /until the project is trusted/;

function spoken(item: Item): AgentEvent[] {
  if (item.type === 'agentMessage') return item.text ? [{ type: 'message', text: item.text }] : [];
  if (item.type !== 'reasoning') return [];
  const text = (item.summary.length ? item.summary : item.content).join('\n\n');
  return text ? [{ type: 'thought', text }] : [];
}

/** Turns what one process prints into events. It holds no process, so it reads a saved log as well. */
export function createTranslator(context: ToolContext & { session?: SessionRef }) {
  const tools = createToolEvents(context);
  const subAgentTotals = new Map<string, number>();
  let counted: Tokens = { ...NO_TOKENS, ...context.session?.totals };
  // A fork gets a new id, and carries on its source's totals.
  let threadId = context.session?.forkFrom ? undefined : context.session?.id;
  let turnStarted = false;
  const warned = new Set<string>();

  /**
   * Reports each warning once. Codex gives some warnings about the config for the process, and again for the thread.
   */
  function warn(message: string): AgentEvent[] {
    const needless = BUNDLED_SANDBOX.test(message) || (context.confined && UNTRUSTED_PROJECT.test(message));
    if (needless || warned.has(message)) return [];
    warned.add(message);
    return [{ type: 'warning', message }];
  }

  const spend = ({ inputTokens, cachedInputTokens, outputTokens }: Tokens): AgentEvent => ({
    type: 'usage',
    input_tokens: inputTokens,
    output_tokens: outputTokens,
    cached_input_tokens: cachedInputTokens,
    cost_usd: null,
    totals: counted,
  });

  /**
   * Reports the usage up to a thread's running total. Each total arrives twice, by the rollout and by a notification,
   * and the first counts.
   */
  function reach(total: Tokens): AgentEvent[] {
    const before = counted;
    if (total.inputTokens <= before.inputTokens && total.outputTokens <= before.outputTokens) return [];
    counted = total;
    // A resumed thread opens with its total. If the task has no saved totals, that was spent before the task adopted
    // it.
    if (!turnStarted && !context.session?.totals) return [];
    const added = (key: keyof Tokens) => Math.max(0, total[key] - before[key]);
    return [
      spend({
        inputTokens: added('inputTokens'),
        cachedInputTokens: added('cachedInputTokens'),
        outputTokens: added('outputTokens'),
      }),
    ];
  }

  function subAgentUsage(id: string, { total, last }: { total: Tokens; last: Tokens }): AgentEvent[] {
    if (subAgentTotals.get(id) === total.inputTokens) return [];
    subAgentTotals.set(id, total.inputTokens);
    return [spend(last)];
  }

  return {
    patchOf: tools.patchOf,

    notification({ method, params }: Notification): AgentEvent[] {
      if (method === 'turn/started') {
        threadId ??= params.threadId ?? undefined;
        turnStarted = true;
      }
      const subAgent = threadId && params.threadId !== threadId ? params.threadId : undefined;
      switch (method) {
        case 'item/started':
          return tools.item(params.item, false);
        case 'item/completed':
          return [...tools.item(params.item, true), ...(subAgent ? [] : spoken(params.item))];
        case 'thread/tokenUsage/updated':
          return subAgent ? subAgentUsage(subAgent, params.tokenUsage) : reach(params.tokenUsage.total);
        case 'turn/plan/updated': {
          const progress = progressOf(
            params.plan.map(({ step, status }) => ({ text: step, state: status === 'completed' ? 'done' : 'open' })),
          );
          return subAgent ? [] : [{ type: 'plan', ...progress }];
        }
        case 'error': {
          const attempt = Number(/(\d+)\/\d+/.exec(params.error.message)?.[1]) || undefined;
          return params.willRetry ? [{ type: 'retry', message: describeTurnError(params.error), attempt }] : [];
        }
        case 'warning':
          return warn(params.message);
        case 'configWarning':
          return warn([params.summary, params.details].filter(Boolean).join(' '));
        case 'model/rerouted':
          return warn(`The provider answered with ${params.toModel}, not ${params.fromModel}.`);
        default:
          return [];
      }
    },

    rolloutRecord(line: object): AgentEvent[] {
      const record = rolloutRecord.safeParse(line).data;
      if (!record) return [];
      if (record.type === 'response_item') return tools.recorded(record.payload);
      turnStarted = true;
      const { input_tokens, cached_input_tokens, output_tokens } = record.payload.thread_token_usage;
      return reach({ inputTokens: input_tokens, cachedInputTokens: cached_input_tokens, outputTokens: output_tokens });
    },
  };
}
