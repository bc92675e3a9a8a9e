import { setTimeout as sleep } from 'node:timers/promises';
import { detect } from '../agents/detect.ts';
import type { Config } from '../config/load.ts';
import { type ErrorCode, type ErrorInfo, messageOf } from '../core/errors.ts';
import type { Transaction } from '../store/transaction.ts';
import { knownAgents, namedChoice } from '../tasks/spec/choose-agent.ts';
import { marked } from '../tasks/spec/conversation.ts';
import { checkFit } from '../tasks/spec/fit.ts';
import { changeSettings, offerAgents } from '../tasks/spec/update.ts';

/** Failures of one agent that another would not share. */
const HANDS_OVER: readonly ErrorCode[] = ['rate_limit', 'auth', 'agent_not_installed'];

const FIRST_DELAY_SECONDS = 2;
/** A task that would wait longer holds a place in the queue for nothing. It fails, and says when to resume it. */
const MAX_DELAY_SECONDS = 120;
const DETECTION_MS = 4000;

/** Gives the task to the next agent of its `fallback` that can take it, with no greater permission. */
function handOver(tx: Transaction, failure: ErrorInfo, config: Config): boolean {
  const { grant } = tx;
  if (!HANDS_OVER.includes(failure.code)) return false;
  for (let name = grant.fallback.shift(); name !== undefined; name = grant.fallback.shift()) {
    try {
      const choice = namedChoice(name, config, process.env, false, grant.agent);
      const trial = structuredClone(grant);
      changeSettings(trial, choice, {});
      checkFit(choice.agent, trial);
      const reason = `${grant.agent} failed with ${failure.code}, and ${name} took over: ${failure.message}`;
      tx.emit({ type: 'status', status: 'running', reason, ...changeSettings(grant, choice, {}) });
      tx.warn(reason);
      grant.corrections.retry = undefined;
      return true;
    } catch (error) {
      tx.warn(`The fallback ${name} was passed over: ${messageOf(error)}`);
    }
  }
  return false;
}

/** Notes a retry and gives the seconds until it, or nothing where the failure stands. */
function planRetry(tx: Transaction, failure: ErrorInfo, config: Config): number | undefined {
  const attempt = (tx.grant.corrections.retry ?? 0) + 1;
  // The silence has already cost the whole of its limit.
  if (!failure.retryable || failure.code === 'idle_timeout' || attempt > config.max_retries) return undefined;
  const backoff = Math.min(MAX_DELAY_SECONDS, FIRST_DELAY_SECONDS * 2 ** (attempt - 1) * (0.8 + Math.random() * 0.4));
  const delay_seconds = Math.round(Math.max(backoff, failure.retry_after_seconds ?? 0) * 10) / 10;
  if (delay_seconds > MAX_DELAY_SECONDS) return undefined;
  tx.grant.corrections.retry = attempt;
  tx.emit({ type: 'retry', attempt, delay_seconds, message: `${failure.code}: ${failure.message}` });
  return delay_seconds;
}

/** The seconds until another attempt can get past a failure, or nothing where none can. */
export function recover(tx: Transaction, failure: ErrorInfo, config: Config): number | undefined {
  const { grant } = tx;
  if (grant.status !== 'running' || grant.cancelling) return undefined;
  if (failure.code === 'session_not_found' && grant.session && !grant.session.adopted) {
    grant.session = undefined;
    return 0;
  }
  return handOver(tx, failure, config) ? 0 : planRetry(tx, failure, config);
}

/** The failure, with the other agents that are installed and did not say in a moment that they lack a login. */
export async function withReadyAgents(failure: ErrorInfo, config: Config, home: string, failed: string) {
  if (!HANDS_OVER.includes(failure.code)) return failure;
  const others = knownAgents(config, process.env).filter(({ name }) => name !== failed);
  const known = others.map(async (agent) => {
    const asked = agent.program && detect(agent, marked(agent.program, process.env), home).catch(() => undefined);
    return [agent, await Promise.race([asked, sleep(DETECTION_MS, undefined)])] as const;
  });
  return { ...failure, hint: offerAgents(failure.hint, await Promise.all(known)) };
}
