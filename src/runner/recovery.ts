// What follows a failed attempt: a retry, a handover, or an error that says how to mend it.

import { setTimeout as sleep } from 'node:timers/promises';
import { detect, programVersion } from '../agents/detect.ts';
import type { Config } from '../config/load.ts';
import { type ErrorCode, type ErrorInfo, messageOf } from '../core/errors.ts';
import type { Transaction } from '../store/transaction.ts';
import { reportError } from '../system/log.ts';
import { noteSettings } from '../tasks/lifecycle/status.ts';
import { knownAgents, namedChoice } from '../tasks/spec/choose-agent.ts';
import { marked } from '../tasks/spec/conversation.ts';
import { checkFit, offerAgents } from '../tasks/spec/fit.ts';
import { changeSettings, takeFallback } from '../tasks/spec/update.ts';
import type { Prepared } from './prepare.ts';

/** Failures of one agent that another would not share. */
const HANDS_OVER: readonly ErrorCode[] = ['rate_limit', 'auth', 'agent_not_installed'];

const FIRST_DELAY_SECONDS = 2;
/** A task that would wait longer holds its slot for nothing. It fails, and says when to resume it. */
const MAX_DELAY_SECONDS = 120;
const DETECTION_MS = 4000;
const VERSION_LIMIT_MS = 5000;

/** Gives the task to the next agent of its `fallback` that can take it, with no greater permission. */
function handOver(tx: Transaction, failure: ErrorInfo, config: Config): boolean {
  const { grant } = tx;
  if (!HANDS_OVER.includes(failure.code)) return false;
  for (let name = takeFallback(grant); name !== undefined; name = takeFallback(grant)) {
    try {
      const choice = namedChoice(name, config, process.env, false, grant.agent);
      const trial = structuredClone(grant);
      changeSettings(trial, choice);
      checkFit(choice.agent, trial);
      const reason = `${grant.agent} failed with ${failure.code}, and ${name} took over: ${failure.message}`;
      noteSettings(tx, { reason, ...changeSettings(grant, choice) });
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
  // An idle timeout has already cost the whole of its limit.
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

/** An agent's failure, with what the runner knows that helps to mend it. */
export async function explain(error: unknown, prepared?: Prepared): Promise<ErrorInfo> {
  const info = reportError(error);
  if (!prepared) return info;
  const { agent, settings } = prepared;
  if (info.code === 'auth') {
    const stripped = `Some hosts, such as Codex, give their servers only HOME and PATH; if the login is a variable, set it under agents.${agent.name}.env in ~/.dispatch/config.json.`;
    return { ...info, hint: `${agent.builtin?.login ?? 'Log in to the agent'}. Then resume. ${stripped}` };
  }
  const mayBeVersion = (info.code === 'agent_crashed' || info.code === 'protocol_error') && !info.retryable;
  if (!mayBeVersion || agent.kind === 'command') return info;
  const version = await programVersion(settings.program, '/', AbortSignal.timeout(VERSION_LIMIT_MS));
  if (!version) return info;
  const tested = agent.builtin?.tested;
  const contrast = tested && tested !== version ? `; dispatch was tested with ${tested}` : '';
  return { ...info, message: `${info.message} (${agent.name} is version ${version}${contrast}.)` };
}
